import importlib
import itertools
import shutil

import pytest

from pysso import Survey

EXPOSURES = """exposure_id,mjd_utc,ra,dec,band,exposure_s,obs_code
1,57000.3,12.2,-0.1,r,45,F51
2,57000.6,12.2,-0.1,r,45,F51
3,57002.4,12.3,-0.1,g,45,568
"""
DETECTIONS = """detection_id,exposure_id,ra,dec,sigma_arcsec,mag
10,1,12.25,-0.2,0.125,21.5
11,2,12.375,-0.25,0.25,
12,3,12.5,0.125,0.5,20.25
"""


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    return Survey.create(tmp_path_factory.mktemp("empty") / "survey.duckdb").path


@pytest.fixture
def new_survey(empty_store, tmp_path):
    numbers = itertools.count()
    return lambda: Survey(shutil.copy(empty_store, tmp_path / f"survey{next(numbers)}.duckdb"))


@pytest.fixture
def survey(new_survey):
    return new_survey()


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def exposures_csv(write):
    return write("exposures.csv", EXPOSURES)


@pytest.fixture
def detections_csv(write):
    return write("detections.csv", DETECTIONS)


@pytest.fixture
def column():
    return lambda survey, query: survey.sql(query).column(0).to_pylist()


@pytest.fixture
def validate_ades(tmp_path):
    """Checks a PSV or XML file against the IAU's schema for submissions."""
    utility = pytest.importorskip("ades.adesutility", reason="iau-ades is not installed")

    def validate(path):
        if not path.read_bytes().startswith(b"<"):
            converter = importlib.reload(importlib.import_module("ades.psvtoxml"))  # It keeps state between calls.
            converter.psvtoxml(str(path), str(path := tmp_path / "converted.xml"))
        transform = utility.readXML(utility.schemaxslts["submit"])
        schema = utility.XMLtoSchemaViaXSLT(utility.readXML(utility.adesmaster), transform)
        schema.assertValid(utility.readXML(str(path)))

    return validate
