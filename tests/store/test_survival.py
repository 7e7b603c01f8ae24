"""Kills, full disks and company, on real processes."""

import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import time

import duckdb
import pytest

from pysso import Survey
from pysso.stages.pipeline import Pipeline
from pysso.store.lineage import lineage


def kill_when(toy, process, condition, delay_s=0.0):
    toy.wait_for(lambda: condition() or process.poll() is not None)
    time.sleep(delay_s)
    process.kill()
    process.communicate()
    return process.returncode == -signal.SIGKILL


def writing(toy):
    """True once the process that is starting has taken the lock."""
    (lock := toy.folder / "toy.duckdb.lock").unlink(missing_ok=True)
    return lock.exists


def disk_of(size):
    return {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))}


def test_a_killed_run_resumes(toy, toy_reference):
    rng = random.Random(0)
    killed = [kill_when(toy, toy.start("run"), writing(toy), rng.uniform(0, 0.12 * n)) for n in range(1, 6)]
    assert any(killed)
    toy("run")
    assert toy.products() == toy_reference.products()


def test_a_killed_ingest_adds_all_or_nothing(toy, toy_reference):
    shutil.copy(toy_reference.folder / "empty.duckdb", toy.store)
    arguments, rng = toy.inputs(list(toy.nights), 40_000), random.Random(0)
    for n in range(1, 5):
        kill_when(toy, toy.start("ingest", *arguments), writing(toy), rng.uniform(0.15, 0.3) * n)
        counts = toy.rows("SELECT count(*), (SELECT count(*) FROM exposures) FROM detections")
        assert counts in ([(0, 0)], [(320_000, 8)])
    toy("ingest", *arguments)
    assert toy.rows("SELECT count(*), count(DISTINCT detection_id) FROM detections") == [(320_000, 320_000)]


def test_the_real_search_killed_again_and_again_ends_with_the_rows_of_a_quiet_run(mock, searched, tmp_path):
    survey = Survey.create(tmp_path / "killed.duckdb", settings=searched.settings.model_dump())
    survey.ingest(exposures=mock.exposures, efficiency=mock.efficiency, detections=mock.detections)
    rng, command = random.Random(0), [sys.executable, "-m", "pysso", "run", survey.path]
    for stage in ("inject", "tracklets", "link", "extend"):
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
            next((line for line in process.stderr if line.startswith(f"{stage}:")), None)
            time.sleep(rng.uniform(0, 0.5))
            process.kill()
    survey.run(jobs=1)
    assert len(survey.sql("FROM runs WHERE status = 'unfinished'")) >= 2
    for stage in Pipeline(survey.settings).stages:
        for table in lineage().products(stage):
            query = f"SELECT t::VARCHAR FROM {table} AS t"
            assert survey.sql(query).equals(searched.sql(query)), table


def test_ctrl_c_stops_at_once_and_keeps_what_was_done(toy, toy_reference):
    toy.control("pause", 57004).touch()
    default_handler = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.default_int_handler)}
    process = toy.start("run", "--jobs", "1", **default_handler)
    next(line for line in process.stderr if "4 of 8" in line)
    process.send_signal(signal.SIGINT)
    assert "interrupted" in toy.finish(process, code=130).stderr
    assert toy.states()["nightly"] == "incomplete"

    toy.control("pause", 57004).unlink()
    toy("run")
    assert toy.products() == toy_reference.products()
    assert toy.rows("SELECT count(*) FROM units WHERE run_id = 1") == [(4,)]


@pytest.mark.parametrize("room", ["for part of the log", "for the log but no checkpoint"])
def test_a_full_disk_stops_a_run_and_harms_nothing(toy, toy_reference, room):
    size = 200_000 if room == "for part of the log" else toy.store.stat().st_size
    assert "disk is full" in toy("run", code=1, **disk_of(size)).stderr
    assert toy.states()["total"] != "current"
    toy("run")
    assert toy.products() == toy_reference.products()


def test_a_full_disk_stops_an_ingest_and_harms_nothing(toy):
    arguments = toy.inputs([57020], 300_000)
    assert "disk is full" in toy("ingest", *arguments, code=1, **disk_of(toy.store.stat().st_size + 500_000)).stderr
    assert toy.rows("SELECT count(*) FROM detections") == [(24_000,)]
    toy("ingest", *arguments)
    assert toy.rows("SELECT count(*) FROM detections") == [(324_000,)]


def test_a_full_disk_leaves_no_half_made_store(toy):
    toy.store.unlink()
    assert "disk is full" in toy("init", code=1, **disk_of(100_000)).stderr
    assert not list(toy.folder.iterdir())


def test_during_a_run_queries_work_and_other_writers_are_refused(toy, toy_reference):
    toy.control("pause", 57004).touch()
    process = toy.start("run", "--jobs", "1")
    next(line for line in process.stderr if "4 of 8" in line)
    answer = toy("sql", "SELECT count(*) AS n FROM toy_rows", "--format", "csv")
    assert (answer.stdout, "stage nightly is incomplete" in answer.stderr) == ("n\n12000\n", True)
    assert "incomplete" in toy("status").stdout
    assert toy.rows("SELECT count(*) FROM units") == [(4,)]
    for command in (["run"], ["ingest", *toy.inputs([57020])]):
        assert f"in use by another pysso run (PID {process.pid} " in toy(*command, code=1).stderr

    toy.control("pause", 57004).unlink()
    toy.finish(process)
    assert toy.products() == toy_reference.products()


def test_a_query_gets_a_turn_while_threads_keep_the_file_busy(toy):
    toy("ingest", *toy.inputs(list(range(57100, 57500)), 1))
    toy.control("slow-reads").touch()
    process = toy.start("run", "--jobs", "3")
    toy.wait_for(toy.control("reading").exists)
    assert int(toy("sql", "SELECT count(*) FROM units", "--format", "csv").stdout.split()[1]) < 400
    assert process.poll() is None


def test_a_run_waits_for_a_notebook_and_says_for_whom(toy, toy_reference):
    with duckdb.connect(toy.store, read_only=True):
        process = toy.start("run")
        assert f"(PID {os.getpid()})" in process.stderr.readline()
        assert process.poll() is None
    toy.finish(process)
    assert toy.products() == toy_reference.products()
