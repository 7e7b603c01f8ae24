"""The `calibrated` selection function: a physical model of detection, corrected by a fit to the injected objects.

    probability = sigmoid(gain × logit(Σ probability of a record × its yield) + correction)

A record says on how many nights of each season an object is detected (see `pysso.selection.opportunity`), and its yield
is how often the search discovers an object that has it. The correction is a small neural network over distance, rate,
brightness, direction, colours and light curve. Each member of the ensemble is fitted to one half of the injected
objects, since fits to halves scatter about the fit to the whole as that scatters about the truth.

For an outside linker the correction has another form, which `pysso.selection.outside` describes and fits.
"""

from typing import NamedTuple

import numpy as np

from pysso.observing.coverage import Coverage
from pysso.observing.objects import Objects
from pysso.observing.variety import WIDE_PERIOD_HOURS, WIDE_PHASE_SLOPE, Variety
from pysso.orbits.opposition import opposition_motion_deg_day
from pysso.runtime.blas import one_blas_thread
from pysso.runtime.types import Bools, Float32s, Floats
from pysso.selection.near_features import InFieldZone, near_features
from pysso.selection.near_nights import NEAR_YIELD_LOGITS
from pysso.selection.opportunity import RECORDS, Opportunities, Photometry, find_opportunities
from pysso.selection.photometry import REDNESS_NODES, photometry_features, photometry_of
from pysso.selection.single_nights import SINGLES_YIELD_LOGITS
from pysso.selection.trees import Trees, sum_of_trees
from pysso.sky.constants import GM_TOTAL_AU3_DAY2
from pysso.sky.vectors import icrs_to_ecliptic

_N_HIDDEN = 6
MAX_MEMBER_ROWS = 60_000  # For one member. More would add time, and little else.
_MAX_STEPS = 300
# The scale of the tight priors, the pairs of members by which they are tried, and the log likelihood that rejects them.
_TIGHT, _TRIAL_PAIRS, MIN_GAIN = 0.12, 2, 5.0
_TINY = 1e-7
_BRIGHT_MAG = 2.5  # Above the depth, past which brightness makes no difference.
_INSIDE = 0  # The feature that says how far an object is inside the search's minimum distance.
_N_PHOTOMETRY_FEATURES = 3  # These come last.
_ZONE_MARGIN_MAG = 0.1
_RATE_DIRECTIONS_RAD = np.linspace(0, np.pi, 12, endpoint=False)


class MemberWeights(NamedTuple):
    """The parameters of one member or, with a first axis, of all members. The names are keys in a selection file."""

    yield_logits: Floats
    gain_and_offset: Floats
    linear: Floats
    hidden: Floats
    hidden_offsets: Floats
    outputs: Floats


class Scaling(NamedTuple):
    """How features are standardised. They are clipped to the injected range, so that only the physics extrapolates."""

    low: Floats
    high: Floats
    mean: Floats
    scale: Floats

    def apply(self, features: Floats) -> Float32s:
        """Return features, shaped (object, feature), clipped and standardised. An older fit has only the first ones."""
        features = features[:, : len(self.low)]
        return ((np.clip(features, self.low, self.high) - self.mean) / self.scale).astype(np.float32)


class Calibrated(NamedTuple):
    """A fitted ensemble, with the survey's coverage from which it predicts."""

    coverage: Coverage
    scaling: Scaling
    weights: MemberWeights
    variety: Variety | None = None
    """What an object gets where it has no values of its own. A fit from before format 3 uses no object's own."""
    in_field_zone: InFieldZone | None = None
    """How the injected objects looked while in the fields, if the search sought near ones."""
    trees: Trees | None = None
    """For an outside linker, each member's regression trees, which take the place of its network's hidden layer."""

    def members(self, objects: Objects) -> Float32s:
        """Return each member's probability of discovery, shaped (member, object), for objects at the coverage's epoch.

        It is averaged over the redness of an object that has no colours.
        """
        photometry, spread_mag = photometry_of(objects, self.variety, self.coverage)
        central = self._members(objects, photometry)
        members, rows = central.copy(), np.flatnonzero(central.any(axis=0) & spread_mag.any(axis=1))
        for sigmas, weight in REDNESS_NODES if len(rows) else ():
            redder = photometry.take(rows)._replace(colour_mag=photometry.colour_mag[rows] + sigmas * spread_mag[rows])
            members[:, rows] += weight * (self._members(objects.take(rows), redder) - central[:, rows])
        return members

    def _members(self, objects: Objects, photometry: Photometry) -> Float32s:
        """Return `members` for objects of the given photometry."""
        found = find_opportunities(objects.states, objects.h_mag, self.coverage, photometry)
        is_outside = self.trees is not None
        features = self.scaling.apply(features_of(found, objects.states, photometry, self.coverage, is_outside))
        members = np.zeros((len(self.weights.linear), objects.size), np.float32)
        if self.trees is None:
            members[:, found.rows] = _predict(self.weights, found.record_probabilities, features)
        else:
            members[:, found.rows] = np.prod(
                outside_factors(self.weights, self.trees, found.record_probabilities, features), 0
            )
        return members

    def holds_for(self, objects: Objects) -> Bools:
        """Return whether each object's colours, light curve and phase slope are within what was injected.

        With an `in_field_zone`, an object that might be found must lie in that too, and be at the coverage's epoch.
        """
        if self.variety is None:
            return np.ones(objects.size, bool)
        photometry, _ = photometry_of(objects, self.variety, self.coverage)
        features = photometry_features(photometry, self.coverage)
        is_inside = (features <= self.scaling.high[-_N_PHOTOMETRY_FEATURES:] + _ZONE_MARGIN_MAG).all(axis=1)
        longest_hours = max(WIDE_PERIOD_HOURS[1], 2 * self.variety.period_hours)
        is_inside &= ~((objects.period_hours > longest_hours) & (features[:, 0] > 2 * _ZONE_MARGIN_MAG))
        is_inside &= (objects.phase_slope >= WIDE_PHASE_SLOPE[0]) & (objects.phase_slope <= WIDE_PHASE_SLOPE[1])
        is_inside |= ~objects.has_own_brightness
        if self.in_field_zone:
            found = find_opportunities(objects.states, objects.h_mag, self.coverage, photometry)
            is_inside[found.rows] &= self.in_field_zone.holds(found, objects.states[found.rows])
        return np.asarray(is_inside)


def fit_calibrated(
    objects: Objects, discovered: Bools, coverage: Coverage, variety: Variety | None, n_members: int,
    rng: np.random.Generator,
) -> tuple[Calibrated, Floats]:  # fmt: skip
    """Fit the ensemble to injected objects at the coverage's epoch, given whether each was discovered.

    `variety` describes the colours of any that have none. Also return each object's out-of-sample probability: the mean
    over the members that were not fitted to it.
    """
    states, (photometry, _) = objects.states, photometry_of(objects, variety, coverage)
    found = find_opportunities(states, objects.h_mag, coverage, photometry)
    features, outcomes = features_of(found, states, photometry, coverage, False), discovered[found.rows]
    scaling = scaling_of(features, found.record_probabilities[:, 2:].sum(axis=1).astype(float))
    rows = _TrainingRows(found.record_probabilities, scaling.apply(features), outcomes)
    seeds = rng.integers(2**63, size=n_members // 2).tolist()
    # A free correction is noisy, so it is used only if it predicts the objects that it has not seen clearly better.
    tight, free = ([_fit_pair(rows, freedom, seed) for seed in seeds[:_TRIAL_PAIRS]] for freedom in (_TIGHT, 1.0))
    is_free = _unseen_loss(free, outcomes) < _unseen_loss(tight, outcomes) - MIN_GAIN
    pairs = (free if is_free else tight) + [
        _fit_pair(rows, 1.0 if is_free else _TIGHT, seed) for seed in seeds[_TRIAL_PAIRS:]
    ]
    weights = MemberWeights(*map(np.array, zip(*(member for pair in pairs for member in pair.members), strict=True)))
    out_of_sample = np.zeros(len(states))
    out_of_sample[found.rows] = np.mean([pair.unseen for pair in pairs], axis=0)
    return Calibrated(coverage, scaling, weights, variety), out_of_sample


class _TrainingRows(NamedTuple):
    """The injected objects that might be found: their probabilities of the records, scaled features and outcomes."""

    probabilities: Float32s
    features: Float32s
    outcomes: Bools


class _MemberPair(NamedTuple):
    """Two members fitted to opposite halves, and each object's probability from the one that did not see it."""

    members: list[MemberWeights]
    unseen: Floats


def _fit_pair(rows: _TrainingRows, freedom: float, seed: int) -> _MemberPair:
    """Fit a member to each half of the rows. `freedom` scales the priors on the correction."""
    rng, (centre, width) = (
        np.random.default_rng(seed),
        _prior(rows.features.shape[1], rows.probabilities.shape[1], freedom),
    )
    half, members, unseen = rng.permutation(len(rows.outcomes)) % 2 == 0, [], np.zeros(len(rows.outcomes))
    # Each member's prior has its own centre, so that they disagree wherever no injection decides.
    shift = width.linear * rng.normal(size=len(width.linear))
    for seen, sign in ((half, 1), (~half, -1)):
        own, prior = (
            rng.permutation(np.flatnonzero(seen))[:MAX_MEMBER_ROWS],
            centre._replace(linear=centre.linear + sign * shift),
        )
        members.append(_fit_member(rows.probabilities[own], rows.features[own], rows.outcomes[own], prior, width, rng))
        unseen[~seen] = _sigmoid(_forward(members[-1], rows.probabilities[~seen], rows.features[~seen]).logits)
    return _MemberPair(members, unseen)


def _unseen_loss(pairs: list[_MemberPair], outcomes: Bools) -> float:
    """Return the negative log likelihood of the outcomes, under the mean of the members that did not see them."""
    return float(log_losses(np.mean([pair.unseen for pair in pairs], axis=0), outcomes).sum())


def log_losses(probability: Floats, outcomes: Bools) -> Floats:
    """Return the negative log likelihood of each outcome, which is at most about 9 however great the surprise."""
    return np.asarray(-np.log(np.where(outcomes, probability, 1 - probability) + 1e-4))


def features_of(
    found: Opportunities, states: Floats, photometry: Photometry, coverage: Coverage, is_outside: bool
) -> Floats:
    """Return the network's inputs for each object in `found`, shaped (object, feature).

    They describe its distance, rate, margin above the limit, numbers of nights and detections, orbit, direction and
    photometry.
    """
    shared = (
        np.clip(np.log(coverage.rules.min_r_au) - found.log_r_au, 0, 1),
        found.log_r_au,
        np.exp(-found.log_r_au),
        np.maximum(found.log_r_au - np.log(100), 0),
        found.log_rate_rad_day,
        np.minimum(found.margin_mag, _BRIGHT_MAG),
        np.log(found.n_nights + 1),
        np.log((found.n_detections + 2) / (found.n_nights + 1)),
    )
    own = states[found.rows]
    orbit = _distant_features(own) if coverage.near_epoch_mjd_tdb is None else near_features(found, own)
    motion = _motion_features(own) if is_outside else np.empty((len(own), 0))
    return np.column_stack([*shared, orbit, motion, photometry_features(photometry.take(found.rows), coverage)])


def _motion_features(states: Floats) -> Floats:
    """Return what an outside linker's hypotheses may be about besides the distance, shaped (object, feature).

    That is the radial velocity, its size, its ratio to the distance, and the angular velocity along the ecliptic.
    A hypothesis of distance suits a patch of rates on the sky, whose edge may lie any way. A tree cuts one feature at a
    time, so the rate at opposition is added along each of several directions.
    """
    along, across = np.nan_to_num(opposition_motion_deg_day(states))
    rates = np.outer(along, np.cos(_RATE_DIRECTIONS_RAD)) + np.outer(np.abs(across), np.sin(_RATE_DIRECTIONS_RAD))
    x, y, z, vx, vy, vz = icrs_to_ecliptic(states).T
    r_au = np.sqrt(x * x + y * y + z * z)
    radial = (x * vx + y * vy + z * vz) / r_au
    columns = radial, np.abs(radial), radial / r_au, (x * vy - y * vx) / r_au**2
    return np.column_stack([*(1000 * column for column in columns), rates])  # A smaller spread is not standardised.


def _distant_features(states: Floats) -> Floats:
    """Return each orbit's energy, its heading and its direction from the barycentre, shaped (object, feature)."""
    x, y, z, vx, vy, vz = icrs_to_ecliptic(states).T
    r_au, speed2, r_dot_v = np.sqrt(x * x + y * y + z * z), vx * vx + vy * vy + vz * vz, x * vx + y * vy + z * vz
    momentum = np.sqrt(np.maximum(r_au**2 * speed2 - r_dot_v**2, 1e-30))
    columns = (
        speed2 * r_au / (2 * GM_TOTAL_AU3_DAY2),
        r_dot_v / np.sqrt(r_au * GM_TOTAL_AU3_DAY2),
        (x * vy - y * vx) / momentum,
        x / r_au,
        y / r_au,
        z / r_au,
    )
    return np.column_stack(columns)


def scaling_of(features: Floats, relevance: Floats) -> Scaling:
    """Return the features' ranges, and their means and standard deviations weighted by `relevance`."""
    mean = np.average(features, axis=0, weights=relevance)
    scale = np.maximum(np.sqrt(np.average((features - mean) ** 2, axis=0, weights=relevance)), 1e-3)
    low, high = features.min(axis=0), features.max(axis=0)
    low[_INSIDE], high[_INSIDE], mean[_INSIDE], scale[_INSIDE] = 0, 1, 0, 0.1
    return Scaling(low, high, mean, scale)


def _prior(n_features: int, n_records: int, freedom: float) -> tuple[MemberWeights, MemberWeights]:
    """Return the means and widths of the Gaussian prior on the parameters.

    It expects a discovery from three nights in one season and two more in others, or from the three alone if there are
    records of near objects. `freedom` scales the widths on all but the yields.
    """
    best, second, third = np.array(RECORDS).T
    yield_logits = np.select([(best >= 3) & (best + second + third >= 5) & (second > 0), best < 2], [2.5, -9.0], -4.5)
    if n_records > len(RECORDS) + len(SINGLES_YIELD_LOGITS):
        yield_logits = np.where(best >= 3, best - 1.0, np.minimum(yield_logits, -6.0))
    centre = MemberWeights(
        np.concatenate([yield_logits, SINGLES_YIELD_LOGITS, NEAR_YIELD_LOGITS])[:n_records],
        np.array([1.0, 0.0]),
        np.where(np.arange(n_features) == _INSIDE, -1.0, 0.0),
        np.zeros((n_features, _N_HIDDEN)),
        np.zeros(_N_HIDDEN),
        np.zeros(_N_HIDDEN),
    )
    linear = np.where(np.arange(n_features) == _INSIDE, 0.7, 0.2 * freedom)
    widths = (2.5, [0.1 * freedom, freedom**0.5], linear, 0.25, 1.0, 0.5 * freedom)
    return centre, MemberWeights(*(np.full_like(part, width) for part, width in zip(centre, widths, strict=True)))


def _sigmoid(logits: Float32s) -> Float32s:
    """Return the logistic function of `logits`, without overflow."""
    return np.asarray(1 / (1 + np.exp(-np.clip(logits, -60, 60))))


class _Activations(NamedTuple):
    """The intermediate values of one member's prediction, which its gradient needs."""

    yields: Float32s
    physical: Float32s
    physical_logits: Float32s
    hidden: Float32s
    logits: Float32s


def _forward(weights: MemberWeights, probabilities: Float32s, features: Float32s) -> _Activations:
    """Evaluate one member, given each object's probabilities of the records and its scaled features."""
    yield_logits, (gain, offset), linear, inputs, hidden_offsets, outputs = (w.astype(np.float32) for w in weights)
    yields = _sigmoid(yield_logits)
    yields[0] = 0  # The record with no tracklet at all.
    physical = np.clip(probabilities @ yields, _TINY, 1 - 1e-5)
    physical_logits = np.log(physical / (1 - physical))
    hidden = np.tanh(features @ inputs + hidden_offsets)
    logits = gain * physical_logits + offset + features @ linear + hidden @ outputs
    return _Activations(yields, physical, physical_logits, hidden, logits)


def _predict(weights: MemberWeights, probabilities: Float32s, features: Float32s) -> Float32s:
    """Return every member's probability of discovery, shaped (member, object)."""
    members = (MemberWeights(*member) for member in zip(*weights, strict=True))
    return np.array([_sigmoid(_forward(member, probabilities, features).logits) for member in members])


def outside_factors(weights: MemberWeights, trees: Trees, probabilities: Float32s, features: Float32s) -> Floats:
    """Return the two factors of an outside linker's probabilities, shaped (factor, member, object).

    The first is the probability that an object is seen well enough, and the second that it is then linked.
    """
    seen = np.minimum(_sigmoid(weights.yield_logits[:, 1:].astype(np.float32)) @ probabilities[:, 1:].T, 1)
    logits = weights.gain_and_offset[:, 1:] + weights.linear @ features.T + sum_of_trees(trees, features)
    return np.array([seen, _sigmoid(logits.astype(np.float32))], float)


def _loss(
    weights: MemberWeights, probabilities: Float32s, features: Float32s, outcomes: Bools
) -> tuple[float, MemberWeights]:
    """Return one member's negative log likelihood, and its gradient by each parameter."""
    yields, physical, physical_logits, hidden, logits = _forward(weights, probabilities, features)
    softplus = np.maximum(logits, 0) + np.log1p(np.exp(-np.abs(logits)))
    error = _sigmoid(logits) - outcomes
    hidden_error = error[:, None] * (1 - hidden * hidden) * weights.outputs.astype(np.float32)
    physical_error = error * (physical > _TINY) / (physical * (1 - physical))
    gradient = MemberWeights(
        weights.gain_and_offset[0] * (physical_error @ probabilities) * yields * (1 - yields),
        np.array([error @ physical_logits, error.sum()]),
        *(
            np.asarray(part)
            for part in (error @ features, features.T @ hidden_error, hidden_error.sum(0), error @ hidden)
        ),
    )
    return float(np.sum(softplus - logits * outcomes, dtype=float)), gradient


def _fit_member(
    probabilities: Float32s,
    features: Float32s,
    outcomes: Bools,
    centre: MemberWeights,
    width: MemberWeights,
    rng: np.random.Generator,
) -> MemberWeights:
    """Return one member's most probable parameters under a Gaussian prior, found by L-BFGS."""
    from scipy.optimize import minimize

    ends = np.cumsum([part.size for part in centre])[:-1]

    def weights_at(deviations: Floats) -> MemberWeights:
        """Return the parameters that lie the given numbers of widths from the prior's mean."""
        parts = zip(centre, width, np.split(deviations, ends), strict=True)
        return MemberWeights(*(middle + scale * part.reshape(middle.shape) for middle, scale, part in parts))

    def objective(deviations: Floats) -> tuple[float, Floats]:
        """Return the negative log posterior, and its gradient."""
        # A half counts twice, so that the prior pulls no harder than it would on the whole.
        loss, gradient = _loss(weights_at(deviations), probabilities, features, outcomes)
        derivatives = np.concatenate([(part * scale).ravel() for part, scale in zip(gradient, width, strict=True)])
        return 2 * loss + float(deviations @ deviations) / 2, 2 * derivatives + deviations

    start = np.zeros(sum(part.size for part in centre))
    start[ends[2] :] = 0.5 * rng.normal(size=len(start) - ends[2])
    with one_blas_thread():  # SciPy has its own BLAS, which it has only now loaded.
        fitted = minimize(objective, start, jac=True, method="L-BFGS-B", options={"maxiter": _MAX_STEPS, "ftol": 1e-6})
    return weights_at(fitted.x)
