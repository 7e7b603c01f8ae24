"""Runs on a real Dask cluster, on the loopback interface."""

import os
import shutil
import socket
import subprocess
import sys
import warnings
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

import pysso
from pysso import Survey
from pysso.errors import InputError, PyssoWarning
from pysso.ingest import on_workers
from pysso.runner import dask_executor, installation
from pysso.store import Store
from pysso.store.bulk.access import BulkTables
from tests.fixtures.asteroids import belt_field
from tests.fixtures.near import draw_states, near_field
from tests.fixtures.products import assert_same_products

distributed = pytest.importorskip("distributed")

LOOPBACK = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}


@contextmanager
def toy_cluster(toy, monkeypatch, n_workers=2):
    """Its workers are spawned with this process's path, and so import the toy copy of pysso."""
    monkeypatch.syspath_prepend(toy.tree)
    monkeypatch.setenv("TOY_CONTROL", str(toy.folder))
    with distributed.LocalCluster(n_workers=n_workers, local_directory=toy.folder, **LOOPBACK) as local:
        yield local


def test_a_killed_worker_costs_only_its_unit(toy, toy_reference, monkeypatch):
    toy.control("die", 57003).touch()
    toy.control("fail", 57006).touch()
    with toy_cluster(toy, monkeypatch) as local:
        process = toy.start("run", "--scheduler", local.scheduler_address)
        assert "1 unit(s) failed" in toy.finish(process, code=3).stderr
        assert not toy.control("die", 57003).exists()
        assert toy.control("started", 57003).read_text() != str(process.pid)
        toy.control("fail", 57006).unlink()
        toy("run", "--scheduler", local.scheduler_address)
    assert list(map(sorted, toy.products())) == toy_reference.products()
    assert not list(toy.folder.glob("*.units"))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with distributed.LocalCluster(n_workers=2, local_directory=tmp_path_factory.mktemp("dask"), **LOOPBACK) as local:
        yield local


@pytest.mark.parametrize("bulk", ["tables", "parquet"])
def test_the_whole_pipeline_gives_the_rows_of_a_local_run(mock, searched, cluster, bulk, tmp_path, monkeypatch):
    settings, address = searched.settings.model_dump() | {"store": {"bulk": bulk}}, cluster.scheduler_address
    survey, n_tasks = Survey.create(tmp_path / "cluster.duckdb", settings=settings), cluster.scheduler.n_tasks
    if bulk == "parquet":
        monkeypatch.setattr(BulkTables, "within", None)  # The owner reads no bulk row,
        monkeypatch.setattr(BulkTables, "written", None)  # and writes none.
    survey.ingest(mock.exposures, mock.detections, mock.efficiency, scheduler=address if bulk == "parquet" else None)
    survey.run(scheduler=address)
    assert cluster.scheduler.n_tasks > n_tasks + 10
    assert_same_products(survey, searched, in_order=bulk == "tables")


def test_passes_on_workers_over_files_give_the_rows_of_threads_over_tables(searched, cluster, tmp_path):
    local = Survey.open(shutil.copy(searched.path, tmp_path / "local.duckdb"))
    local.run("dedup", settings={"population.size": 240, "population.passes": 2})
    remote = Survey.open(shutil.copy(local.path, tmp_path / "remote.duckdb"))
    local.run("passes", jobs=2)
    remote.run("passes", settings={"store.bulk": "parquet"}, scheduler=cluster.scheduler_address)
    assert local.sql("FROM passes")["n_discoveries"][0].as_py() > 10
    for table in ("passes", "pass_objects", "pass_tracks"):
        assert remote.sql(f"FROM {table} ORDER BY ALL").equals(local.sql(f"FROM {table} ORDER BY ALL"))


def test_attribution_on_workers_over_files_gives_the_rows_of_threads_over_tables(cluster, tmp_path):
    belt = belt_field(count=100, clutter=100)
    local = belt.store(tmp_path, belt.catalogue())
    remote = Survey.open(shutil.copy(local.path, tmp_path / "remote.duckdb"))
    local.run("attribute", jobs=1)
    remote.run("attribute", settings={"store.bulk": "parquet"}, scheduler=cluster.scheduler_address)
    assert len(local.sql("FROM attributions")) > 0.98 * (belt.detections.owner >= 0).sum()
    assert remote.sql("FROM attributions ORDER BY ALL").equals(local.sql("FROM attributions ORDER BY ALL"))


def test_known_objects_are_recounted_on_a_worker_as_on_a_thread(mock, cluster, tmp_path):
    known = {"identify.catalogue_file": str(mock.exposures.parent / "truth" / "objects.csv"), "attribute.mask": True}
    settings = mock.settings | known | {"population.size": 0, "calibrate.enabled": False}
    local = Survey.create(tmp_path / "local.duckdb", settings=settings)
    local.ingest(mock.exposures, mock.detections, mock.efficiency)
    local.run("discoveries", jobs=1, check=False)
    remote = Survey.open(shutil.copy(local.path, tmp_path / "remote.duckdb"))
    local.run("recount", jobs=1, check=False)
    remote.run("recount", settings={"store.bulk": "parquet"}, scheduler=cluster.scheduler_address, check=False)
    assert len(local.sql("FROM recounted_discoveries")) > 10
    for table in ("recounted_discoveries", "recounted_detections"):
        assert remote.sql(f"FROM {table} ORDER BY ALL").equals(local.sql(f"FROM {table} ORDER BY ALL"))


def test_near_objects_on_workers_over_files_give_the_rows_of_threads_over_tables(cluster, tmp_path):
    kinds = np.array(["close", "belt", "interstellar"])
    field = near_field(draw_states(kinds, np.random.default_rng(0)), kinds)
    local = Survey.create(tmp_path / "local.duckdb", "solar-system", settings={"calibrate.enabled": False})
    local.ingest(exposures=field.exposures, detections=field.detections.drop(columns="owner"))
    remote = Survey.open(shutil.copy(local.path, tmp_path / "remote.duckdb"))
    local.run("discoveries", jobs=1)
    remote.run("discoveries", settings={"store.bulk": "parquet"}, scheduler=cluster.scheduler_address)
    assert len(local.sql("FROM discoveries")) == len(kinds)
    for table in ("clusters", "discoveries"):
        assert remote.sql(f"FROM {table} ORDER BY ALL").equals(local.sql(f"FROM {table} ORDER BY ALL"))


@pytest.mark.parametrize("case", ["apart", "repeated", "at odds", "derived"])
def test_files_read_on_workers_give_what_a_local_ingest_does(cluster, case, tmp_path, monkeypatch):
    monkeypatch.setattr(on_workers, "TASK_BYTES", 1)
    monkeypatch.chdir(tmp_path)
    exposures = pa.table({"exposure_id": [1, 2], "mjd_utc": [57000.4, 57001.4], "ra": [10.0] * 2, "dec": [0.0] * 2})
    lines = {"a": ["1,1,57000.4,10.1,0", "3,2,57001.4,10.2,0"], "b": ["2,2,57001.4,10.3,0", "4,1,57000.4,50,0"]}
    lines["c"] = {"repeated": ["3,2,57001.4,10.2,0"], "at odds": ["3,2,57001.4,10.7,0"]}.get(case, ["5,1,57000.4,10,0"])
    for name, rows in lines.items():
        (tmp_path / f"{name}.csv").write_text("\n".join(["detection_id,exposure_id,mjd_utc,ra,dec", *rows]))
    outcomes = []
    for number, scheduler in enumerate([None, cluster.scheduler_address]):
        survey = Survey.create(f"{number}.duckdb", settings={"store.bulk": "parquet"})
        given = {"exposures": None if case == "derived" else exposures, "values": {"obs_code": "F51"}}
        with warnings.catch_warnings(record=True, action="always", category=PyssoWarning) as said:
            try:
                added = survey.ingest(detections="?.csv", scheduler=scheduler, **given)
            except InputError as error:
                added, said = str(error), []
        tables = ("FROM observed_detections", "FROM exposures", "SELECT * EXCLUDE (ingested_at) FROM source_files")
        rows = [survey.sql(f"{query} ORDER BY ALL").to_pylist() for query in tables]
        outcomes.append((added, {str(warning.message) for warning in said}, rows))
    assert outcomes[0] == outcomes[1]
    assert len(outcomes[0][2][0]) == {"repeated": 4, "at odds": 0}.get(case, 5)


def test_a_run_says_when_workers_are_paused_and_goes_on_when_one_joins(toy, toy_reference, monkeypatch):
    async def pause(dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = False
        dask_worker.status = distributed.Status.paused

    with toy_cluster(toy, monkeypatch, n_workers=1) as local, distributed.Client(local) as client:
        client.run(pause)
        process = toy.start("run", "--scheduler", local.scheduler_address, "--set", "store.bulk=parquet")
        assert "GB of memory" in next(line for line in process.stderr if "paused 1 of 1 workers" in line)
        local.scale(2)
        toy.finish(process)
    assert list(map(sorted, toy.products())) == toy_reference.products()


@contextmanager
def foreign_worker(address, folder):
    """Start a worker that has this environment's libraries, but only the pysso that is in `folder`."""
    path = os.pathsep.join(
        [str(folder), *(entry for entry in sys.path if entry and not Path(entry, "pysso", "runner").is_dir())]
    )
    options = ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
    options += ["--dashboard-address", "127.0.0.1:0", "--local-directory", str(folder)]
    line = [sys.executable, "-S", "-m", "distributed.cli.dask_worker", address, *options]
    with subprocess.Popen(line, cwd=folder, env=os.environ | {"PYTHONPATH": path}) as worker:
        try:
            yield worker
        finally:
            worker.kill()


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        ("missing", "pysso is not installed there"),
        ("older", "it has another release of pysso"),
        ("edited", r"it has pysso \S+ \(source \w+\), but this command has pysso"),
    ],
)
def test_a_worker_with_another_pysso_is_refused_whenever_it_joins(tmp_path, kind, cause):
    (tree := tmp_path / "tree").mkdir()
    if kind != "missing":
        for name in ("pysso", "sql", "schema", "migrations"):
            original = Path(pysso.__file__).parents[1] / name
            shutil.copytree(original, tree / name, ignore=shutil.ignore_patterns("__pycache__"))
        (tree / ("pysso/runner/installation.py" if kind == "older" else "sql/vet/vet.sql")).unlink()
    survey = Survey.create(tmp_path / "a.duckdb")
    with distributed.LocalCluster(n_workers=0, **LOOPBACK) as local, Store(survey.path) as store:
        address = local.scheduler_address
        started_earlier = dask_executor.DaskExecutor(store, survey.settings, 1, address)
        with closing(started_earlier), foreign_worker(address, tree) as worker:
            with pytest.raises(InputError, match=f"worker at tcp://127.0.0.1:.*: {cause}"):
                started_earlier._cluster.await_result(started_earlier._cluster.submit(int))
            with pytest.raises(InputError, match=f"worker at tcp://127.0.0.1:.*: {cause}"):
                survey.run(scheduler=address)
            assert worker.poll() is None


def test_a_worker_with_another_library_is_refused(cluster, tmp_path, monkeypatch):
    own = installation.installation()
    monkeypatch.setattr(installation, "_version_of", lambda name: "1.0" if name == "numpy" else own[name])
    installation.installation.cache_clear()
    try:
        with pytest.raises(InputError, match=rf"1 more\): it has numpy {own['numpy']}, but this command has numpy 1.0"):
            Survey.create(tmp_path / "a.duckdb").run(scheduler=cluster.scheduler_address)
    finally:
        installation.installation.cache_clear()


def test_too_old_a_dask_is_a_clear_error(tmp_path, monkeypatch):
    monkeypatch.setattr(distributed, "__version__", "2025.3.0")
    with pytest.raises(InputError, match=r"needs Dask 2025\.4 or later, not 2025\.3\.0"):
        Survey.create(tmp_path / "a.duckdb").run(scheduler="tcp://127.0.0.1:0")


def test_no_scheduler_at_the_address_is_a_clear_error(tmp_path, monkeypatch):
    monkeypatch.setattr(dask_executor, "_CONNECT_S", 0.3)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="cannot reach a Dask scheduler"):
            Survey.create(tmp_path / "a.duckdb").run(scheduler=f"tcp://127.0.0.1:{unanswered.getsockname()[1]}")
