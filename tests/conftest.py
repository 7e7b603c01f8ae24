import os
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from pysso import Survey
from pysso.demo.mock import TINY, write_mock_survey
from pysso.store import migrations
from tests.fixtures.shared import built_once, survey_built_once

pytest_plugins = [f"tests.fixtures.{name}" for name in ("files", "no_pandas", "paper", "rubin", "slow", "toy")]


@pytest.fixture(scope="session", autouse=True)
def _schema_written_once(tmp_path_factory):
    """Start each new store from a copy of one empty schema, since writing it takes half a second."""
    write_schema, empty = migrations._write_schema, tmp_path_factory.mktemp("schema") / "empty.duckdb"

    def copy_schema(draft, _path):
        if not empty.exists():
            write_schema(empty, empty)
        shutil.copy(empty, draft)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(migrations, "_write_schema", copy_schema)
        yield


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("PYSSO_REFERENCE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("PYSSO_REFERENCE_DATA does not name the folder of reference data")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def mock(tmp_path_factory):
    """The files and the truth of a tiny simulated survey."""
    return built_once(tmp_path_factory, "mock", lambda folder: write_mock_survey(folder, TINY, seed=0))


@pytest.fixture(scope="session")
def three_seasons(tmp_path_factory):
    size = replace(TINY, strip=replace(TINY.strip, seasons=3, nights_a_season=4), n_centaurs=80_000)
    return built_once(tmp_path_factory, "three_seasons", lambda folder: write_mock_survey(folder, size, seed=0))


@pytest.fixture(scope="session")
def searched(mock, tmp_path_factory):
    """That survey with objects injected, run to the end. Tests share it, so copy the file before any change."""
    settings = mock.settings | {"population.size": 1500, "population.footprint_only": True}

    def search(path):
        survey = Survey.create(path, settings=settings)
        survey.ingest(exposures=mock.exposures, efficiency=mock.efficiency, detections=mock.detections)
        survey.run()

    return survey_built_once(tmp_path_factory, "searched", search)
