"""The checks of an outside linker's linkages, on counts that are drawn at random."""

import numpy as np
import pyarrow as pa
import pytest

from pysso.checks.imports import check_coverage, check_outcomes
from pysso.sky import healpix


def findings(missing, seed=0):
    """Of two seasons and two passes over four bins, with no linkage in some cells of the last of each."""
    of_pass, season, cell = (axis.ravel() for axis in np.meshgrid([0, 1], [2012, 2013], np.arange(6400, 6464)))
    rng, is_missing = np.random.default_rng(seed), np.isin(cell, missing) & (season == 2013) & (of_pass == 1)
    linked = rng.poisson(rng.uniform(1, 9, len(cell))) * ~is_missing
    columns = {"pass": of_pass, "season": season, "cell": cell, "n_linked": linked}
    return check_coverage(pa.table(columns | {"n_expected": np.full(len(cell), linked.mean())}), 32)


def test_an_uneven_sky_is_not_taken_for_a_missing_part():
    assert {finding.status for seed in range(30) for finding in findings([], seed)} == {"ok"}


@pytest.mark.parametrize(("nside", "pixel"), [(8, 401), (16, 1602)])
def test_a_missing_part_is_named_once_with_its_pass(nside, pixel):
    size = (32 // nside) ** 2
    [finding], [ra], [dec] = findings(np.arange(size) + pixel * size), *healpix.centre(nside, np.array([pixel]))
    assert (finding.status, finding.subject) == ("warn", f"RA {ra:.0f}, Dec {dec:+.0f} in season 2013")
    assert "for pass 1" in finding.message


def test_objects_that_count_twice_and_linkages_that_fit_no_orbit_are_reported():
    assert check_outcomes(1000, 950, 505, 500).status == "ok"
    assert "count 20% too many" in check_outcomes(1000, 950, 600, 500).message
    assert check_outcomes(1000, 500, 500, 500).status == "warn"
