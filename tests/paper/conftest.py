import shutil

import pytest

from pysso import Survey

# The mock's Centaurs come as near as 5.2 au, and its two seasons may lie less than a year apart.
WIDER = {"link.min_r_au": 5.0, "pairing.min_arc_days": 200.0, "discoveries.min_arc_days": 200.0}


@pytest.fixture(scope="session")
def published(mock, tmp_path_factory):
    """The tiny mock survey, with objects injected, under the `paper` preset."""
    injected = {"population.size": 1500, "population.footprint_only": True, "population.mag_min": 19.0}
    settings = mock.settings | WIDER | injected | {"population.mag_max": 21.0, "heliolinc.reference_step_days": 60.0}
    survey = Survey.create(tmp_path_factory.mktemp("published") / "survey.duckdb", "paper", settings=settings)
    survey.ingest(exposures=mock.exposures, efficiency=mock.efficiency, detections=mock.detections)
    survey.run("discoveries")
    return survey


@pytest.fixture
def spare(published, tmp_path):
    return Survey.open(shutil.copy(published.path, tmp_path))
