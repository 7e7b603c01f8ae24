"""The fit of a station's efficiency, on visits and counts that are drawn from a known truth."""

import numpy as np
import pyarrow as pa
import pytest
from scipy.special import expit

from pysso.calibration.sensitivity.clutter import CAMERA_SIDE, ClutterCounts, field_area, map_clutter
from pysso.calibration.sensitivity.depths import measure_depths
from pysso.calibration.sensitivity.station import StationExposures, StationFields
from pysso.calibration.sensitivity.tables import StatedDepths, visits_on_detectors
from pysso.calibration.sensitivity.visits import DepthCurves, FitVisits
from pysso.observing.cameras import FocalPlane, Polygons
from pysso.observing.sensitivity import cell_centres
from pysso.observing.variety import reddening
from pysso.sky.vectors import normalised

SIDE = 8
# A cut on flux falls more slowly on its faint side, so the best symmetric curve is about 0.03 mag deeper than the cut.
FLUX_CUT_MAG = 0.06


class Sky:
    """Objects that cross every exposure, of which each night has `visits`. The bands g and r take turns by night."""

    def __init__(self, seed, n_sources=1500, n_nights=12, visits=2):
        self.rng = rng = np.random.default_rng(seed)
        self.night = np.arange(n_nights).repeat(visits)
        self.band, self.half_mag = self.night % 2, rng.normal(22, 0.25, n_nights)[self.night]
        self.source, self.exposure = np.divmod(np.arange(n_sources * len(self.night)), len(self.night))
        self.object_night = self.source * n_nights + self.night[self.exposure]
        self.mag = rng.uniform(20, 22.4, n_sources)[self.source]
        self.xy = self.in_disc(n_sources * n_nights)[self.object_night]
        self.limit_mag = self.half_mag[self.exposure]
        self.pointing_rad, self.are_asteroids = np.zeros(len(self.night)), False

    def directions(self, exposure, xy):
        """Where points of the camera lie on the sky. The pointings differ only along the x axis."""
        return normalised(np.column_stack([0.02 * xy + self.pointing_rad[exposure, None] * [1, 0], np.ones(len(xy))]))

    def in_disc(self, n):
        angle = self.rng.uniform(0, 2 * np.pi, n)
        return np.sqrt(self.rng.random(n))[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])

    def cut_on_flux(self, keep=0.8, loss_mag=0.0):
        """Whether each visit's measured flux passes five sigma, its magnitude, and the error of that."""
        limit_mag = self.limit_mag - loss_mag
        snr = 5 * 10 ** (0.4 * (limit_mag - self.mag)) + self.rng.normal(size=len(self.mag))
        hit, snr = (snr > 5) & (self.rng.random(len(snr)) < keep), np.maximum(snr, 5)
        return hit, limit_mag - 2.5 * np.log10(snr / 5), np.hypot(0.02, 1.086 / snr)

    def fields(self, keep=lambda xy: 1.0, loss_mag=lambda xy: 0.0):
        """The counts of a clutter that suffers the given losses."""
        exposure = np.arange(len(self.night)).repeat(4000)
        xy = self.in_disc(len(exposure))
        kept = self.rng.random(len(xy)) < keep(xy)
        depth_mag, exposure, xy = (self.half_mag[exposure] - loss_mag(xy))[kept], exposure[kept], xy[kept]
        edges = [np.arange(len(self.night) + 1), *[np.linspace(-1, 1, SIDE + 1)] * 2]
        n, sums = (np.histogramdd((exposure, *xy.T), edges, weights=w)[0] for w in (None, depth_mag))
        stacked = np.histogram2d(*xy.T, np.linspace(-1, 1, CAMERA_SIDE + 1))[0]
        clutter = map_clutter(ClutterCounts(n, n, sums, stacked), self.band, self.night)
        axes = np.tile(np.eye(3), (len(self.night), 1, 1))
        axes[:, 2, 0], axes[:, 0, 2] = self.pointing_rad, -self.pointing_rad
        return StationFields(axes, np.full(len(self.night), 0.02), clutter, False)

    def measure_with_zero_points(self, off_mag, too_deep_mag=0.0):
        """Measure a catalogue in which each exposure's magnitudes are too faint by `off_mag`."""
        (hit, mag, mag_err), true_half_mag = self.cut_on_flux(), self.half_mag
        self.half_mag = true_half_mag + off_mag
        fields, self.half_mag = self.fields(), true_half_mag
        return self.measure(hit, mag + off_mag[self.exposure], mag_err, too_deep_mag, fields=fields)

    def measure(self, hit, mag, mag_err, too_deep_mag=0.0, plateau=0.8, fields=None, found=lambda n: n >= 3):
        count, size = len(self.night), len(hit)
        has_pair = np.bincount(self.object_night, hit) >= min(2, count // (self.night[-1] + 1))
        n_nights = np.bincount(np.arange(len(has_pair)) // (self.night[-1] + 1), has_pair)
        n_others = n_nights[self.source] - has_pair[self.object_night]
        directions = self.directions(self.exposure, self.xy)
        visits = FitVisits(
            self.source, self.exposure, self.night[self.exposure], self.band[self.exposure], hit,
            np.where(hit, mag, np.nan), mag_err, np.zeros(size), np.where(n_others >= 3, 0.0, np.nan), n_others >= 3,
            n_others == 3, directions, self.xy, np.full(size, 0.04), np.zeros(size),
            np.full(size, np.nan), np.full(size, self.are_asteroids),
        )  # fmt: skip
        visits = visits.take(found(n_nights)[self.source] & (hit | visits.is_trial))
        stated = DepthCurves(np.full(count, plateau), self.half_mag + too_deep_mag, np.full(count, 0.135))
        unknown = np.full(count, np.nan)
        station = StationExposures(
            stated, unknown, unknown, reddening("gr", "r"), self.band, self.night, self.night, fields
        )
        return measure_depths(visits, station)


@pytest.mark.parametrize("seed", range(3))
def test_red_and_variable_objects_in_a_catalogue_cut_on_flux_leave_true_depths_standing(seed):
    sky = Sky(seed)
    redness_mag = np.where(sky.rng.random(1500) < 0.3, 0.6, 0.0)[sky.source]
    sky.mag = sky.mag + redness_mag * (sky.band[sky.exposure] == 0)
    sky.mag = sky.mag + 0.4 * np.sin(sky.rng.uniform(0, 2 * np.pi, 18_000))[sky.object_night]
    measured = sky.measure(*sky.cut_on_flux(), fields=sky.fields())
    assert not measured.replaced.any()
    assert measured.judged.all()
    assert measured.is_flux_cut
    assert measured.maps is None
    assert not measured.magnitude_errors.zero_point_mag.any()
    assert measured.amplitude_mag == pytest.approx(0.4, abs=0.06)
    assert measured.redness_sigma_mag == pytest.approx(redness_mag.std(), abs=0.06)


def test_errors_that_follow_the_measured_magnitude_do_not_bias_the_depth():
    sky = Sky(6, 2000, 20, 1)

    def error_at(mag):
        return np.hypot(0.02, 0.22 * 10 ** (0.4 * np.minimum(mag - sky.limit_mag, 0.1)))

    hit = sky.rng.random(len(sky.mag)) < 0.7 * expit((sky.limit_mag - sky.mag) / 0.15)
    mag = sky.rng.normal(sky.mag, error_at(sky.mag))
    measured = sky.measure(hit, mag, error_at(mag), too_deep_mag=0.3, plateau=0.9)
    assert np.mean(measured.depths.half_mag - sky.half_mag) == pytest.approx(0, abs=0.015)
    assert measured.depths.plateau.mean() == pytest.approx(0.7, abs=0.01)
    assert not measured.is_flux_cut


def test_tracks_of_three_nights_that_the_search_lost_do_not_bias_the_depth():
    sky = Sky(7, 8000, 6, 1)
    hit = sky.rng.random(len(sky.mag)) < 0.75 * expit((sky.limit_mag - sky.mag) / 0.15)
    measured = sky.measure(
        hit, sky.rng.normal(sky.mag, 0.1), np.full(len(hit), 0.1), too_deep_mag=0.3, plateau=0.9,
        found=lambda n: (n > 3) | ((n == 3) & (sky.rng.random(len(n)) < 0.5)),
    )  # fmt: skip
    assert measured.depths.plateau.mean() == pytest.approx(0.75, abs=0.015)
    assert np.mean(measured.depths.half_mag - sky.half_mag) == pytest.approx(0, abs=0.04)


def test_zero_points_are_measured_and_are_not_taken_for_depths():
    sky = Sky(8)
    off_mag = sky.rng.normal(0, 0.3, 12)[sky.night] + sky.rng.normal(0, 0.1, 24)
    measured = sky.measure_with_zero_points(off_mag)
    assert measured.magnitude_errors.zero_point_mag == pytest.approx(off_mag, abs=0.03)
    assert not measured.replaced.any()


def test_an_error_that_all_zero_points_share_is_within_the_error_of_the_depths():
    sky = Sky(8)
    off_mag = 0.3 + np.resize([0.15, 0.15, -0.15, -0.15], 12)[sky.night]
    measured = sky.measure_with_zero_points(off_mag)
    assert abs(np.mean(measured.depths.half_mag - sky.half_mag)) < 3 * np.sqrt(measured.covariance[1, 1]) < 0.6


def sky_with_both_bands_each_night(seed):
    """A sky whose objects are redder than assumed, and zero points that scatter by night and, less, by exposure."""
    sky = Sky(seed, 600, 8, 4)
    sky.band = np.resize([0, 1], 32)
    sky.mag = sky.mag + 0.2 * (sky.band[sky.exposure] == 0)
    by_exposure_mag = sky.rng.normal(0, 0.1, (16, 2))
    return sky, sky.rng.normal(0, 0.3, 8)[sky.night] + (by_exposure_mag - by_exposure_mag.mean(axis=0)).ravel()


@pytest.mark.parametrize("seed", range(2))
def test_the_stated_depths_tell_a_bands_zero_point_from_the_calibrators_colour(seed):
    sky, off_mag = sky_with_both_bands_each_night(seed)
    off_mag += 0.08 * (sky.band == 0)  # Chance gives the bands' means this difference about one time in forty.
    error_mag = sky.measure_with_zero_points(off_mag).magnitude_errors.zero_point_mag - off_mag
    assert np.bincount(sky.band, error_mag) / 16 == pytest.approx([0, 0], abs=0.02)


@pytest.mark.parametrize("seed", range(2))
def test_wrong_depths_in_one_band_are_not_taken_for_its_zero_point(seed):
    sky, off_mag = sky_with_both_bands_each_night(seed)
    measured = sky.measure_with_zero_points(off_mag, too_deep_mag=0.4 * (sky.band == 0))
    # What both bands share cannot be known, so only their difference is tested.
    for error_mag in (measured.magnitude_errors.zero_point_mag - off_mag, measured.depths.half_mag - sky.half_mag):
        assert error_mag[sky.band == 0].mean() == pytest.approx(error_mag[sky.band == 1].mean(), abs=0.05)


def test_a_crowded_part_of_the_sky_is_mapped_even_if_every_exposure_shows_it_alone():
    def plateau(directions):
        return 0.9 - 0.45 * expit(directions[:, 0] / 0.01)

    sky = Sky(11, 4000, 8)
    sky.pointing_rad, sky.are_asteroids = np.resize([-0.025, 0.025, 0.025, -0.025], 8)[sky.night], True
    measured = sky.measure(*sky.cut_on_flux(plateau(sky.directions(sky.exposure, sky.xy))), fields=sky.fields())
    assert measured.maps.terms == ["plateau over the sky"]
    cells = cell_centres(SIDE)
    truth = plateau(sky.directions(np.arange(16).repeat(len(cells)), np.tile(cells, (16, 1)))).reshape(16, SIDE, SIDE)
    error = (measured.depths.plateau[:, None, None] * measured.maps.throughput / truth - 1)[:, field_area(SIDE) > 0.5]
    assert np.sqrt(np.mean(error**2)) < 0.03


def test_a_dead_strip_and_vignetting_are_mapped():
    def keep(xy):
        return np.abs(xy[:, 0] - 0.375) > 0.125

    def loss_mag(xy):
        return 0.6 * np.sum(xy**2, axis=1)

    sky = Sky(9, 2500)
    measured = sky.measure(*sky.cut_on_flux(0.8 * keep(sky.xy), loss_mag(sky.xy)), fields=sky.fields(keep, loss_mag))
    maps, side = measured.maps, len(measured.maps.camera_throughput)
    plateau = measured.depths.plateau.mean() * maps.camera_throughput[:, side // 2]
    in_strip = ~keep(np.linspace(-1, 1, side, endpoint=False)[:, None] + 1 / side)
    assert plateau[in_strip].max() < 0.05
    assert plateau[~in_strip].mean() == pytest.approx(0.8, abs=0.03)
    steps, inside = (2 * np.arange(SIDE) + 1) / SIDE - 1, field_area(SIDE) == 1
    change_mag = np.mean(measured.depths.half_mag - sky.half_mag) + maps.extra_depth_mag.mean(axis=0)
    errors_mag = (change_mag + 0.6 * (steps[:, None] ** 2 + steps**2))[inside]
    assert errors_mag.mean() == pytest.approx(0, abs=FLUX_CUT_MAG)
    assert errors_mag.std() < 0.05


def test_a_classifier_is_not_taken_for_a_shallow_limit():
    sky = Sky(10, 3000)
    keep = 0.8 * (1 - 0.4 * np.clip((sky.mag - sky.limit_mag + 2.5) / 2.5, 0, 1))
    measured = sky.measure(*sky.cut_on_flux(keep), fields=sky.fields())
    assert np.mean(measured.depths.half_mag - sky.half_mag) == pytest.approx(0, abs=FLUX_CUT_MAG)
    assert measured.depths.plateau.mean() * measured.maps.faint_throughput[1:] == pytest.approx([0.63, 0.48], abs=0.03)


def test_the_errors_of_the_mean_plateau_and_depth_match_their_scatter():
    pulls = []
    for seed in range(16):
        sky = Sky(seed, 250, 8)
        measured = sky.measure(*sky.cut_on_flux(), too_deep_mag=0.5)
        errors = np.log(measured.depths.plateau.mean() / 0.8), np.mean(measured.depths.half_mag - sky.half_mag)
        pulls.append(errors / np.sqrt(np.diag(measured.covariance)))
    assert np.sqrt(np.mean(np.square(pulls), axis=0)) == pytest.approx(1, abs=0.45)


@pytest.mark.parametrize("hidden", [0.0, 0.03])
def test_a_plateau_near_one_is_measured_with_a_small_error(hidden):
    sky = Sky(12, 600)
    is_visible = (sky.rng.random(600 * 12) >= hidden)[sky.object_night]
    measured = sky.measure(*sky.cut_on_flux(1.0 * is_visible), too_deep_mag=0.3, plateau=0.99)
    assert measured.depths.plateau.mean() == pytest.approx(1 - hidden, abs=0.012)
    assert np.sqrt(measured.covariance[0, 0]) < 0.01


def test_stars_that_each_of_a_nights_visits_repeats_make_no_holes():
    rng, night, area = np.random.default_rng(0), np.arange(300).repeat(4), field_area(12)
    counts = (rng.poisson(3 * area, (300, 12, 12))[night] + rng.poisson(area, (1200, 12, 12))).astype(float)
    maps = map_clutter(ClutterCounts(counts, counts, 22 * counts, 10 * field_area(CAMERA_SIDE)), 0 * night, night)
    assert maps.repeated_density[:, area > 0.75].min() > 0.25


def test_misses_in_a_stated_cameras_gaps_and_bad_cells_do_not_test_the_efficiency():
    def chip(left, right):
        return np.array([[left, -1], [right, -1], [right, 1], [left, 1]])

    focal_plane = FocalPlane(Polygons({"bad": chip(-1, -0.1), "good": chip(0.1, 1)}), np.array([True, False]))
    pointing = {"mjd_tdb": [57000.4], "night": [56999], "ra": [10.0], "dec": [0.0]}
    exposures = pa.table(pointing | {f"observer_{axis}_au": [0.6] for axis in "xyz"})
    east_deg, is_hit = np.array([-0.5, 0, 0, 0.4, 0.5, 0.6, 0.7]), np.array([0, 0, 1, 1, 1, 1, 0], bool)
    columns = {"exposure": [0] * 7, "ra": 10 + east_deg, "dec": 0 * east_deg, "from_centre_deg": abs(east_deg)}
    visits = pa.table(columns | {"detection_id": pa.array(np.arange(7), mask=~is_hit)})
    stated = StatedDepths(None, np.array([0.4]), np.array([1.0]))
    kept, tested = visits_on_detectors(visits, exposures, stated, focal_plane)
    assert kept["ra"].to_pylist() == [10.4, 10.5, 10.6, 10.7]
    assert tested.fill_factor == pytest.approx([3 / 4])
