"""Reads a user's population model: moves it to the survey's epoch and band, and cuts it to the class asked for."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pysso.api.populations.model_files import ModelFile, read_velocities
from pysso.errors import InputError, warn
from pysso.estimation.class_cut import ClassCut, draw_importance_sample, integrate_membership
from pysso.estimation.interstellar import STARS_LABEL, draw_stellar_velocities, draw_stream
from pysso.estimation.models import CENTAUR_LABEL, KneeLaw, draw_centaur_states, usual_law
from pysso.estimation.population import PopulationModel
from pysso.estimation.regions import (
    GROUP,
    POPULATIONS,
    UNLIMITED,
    describe_region,
    dominant_population,
    narrow_region,
    orbit_axes,
)
from pysso.estimation.resonant_models import apparent_resonances
from pysso.estimation.simulation import ModelOrbits
from pysso.estimation.surveys import SurveyResponse
from pysso.estimation.thinning import MAX_WHOLE_DRAWN, MAX_WHOLE_READ, could_be_found, gather_model, rows_to_draw
from pysso.formats.tables import limits
from pysso.formats.tables.containers import TableLike, open_source
from pysso.orbits.elements import Elements, elements_from_states, states_from_elements
from pysso.orbits.groups import group_numbers
from pysso.runtime.types import Bools, Floats, Ints
from pysso.selection.interface import Ranges, element_columns, select_objects, within
from pysso.settings import Settings
from pysso.sky.constants import GM_SUN_AU3_DAY2, GM_TOTAL_AU3_DAY2
from pysso.sky.planets import SUN, body_state

# Jupiter's orbits and the object's, in one cycle of each of these groups' resonances.
_RESONANT_GROUPS = {"jupiter_trojan": (1, 1), "hilda": (2, 3)}


class _Sampling(NamedTuple):
    """What the thinning of a large model needs."""

    finders: Sequence[SurveyResponse] | None
    """The sample favours the orbits that these could find. With none, every orbit is taken for findable."""
    epoch_mjd_tdb: float
    seed: int


class PopulationRequest(NamedTuple):
    """The arguments that `compare` and `estimate` share, which `Survey.compare` describes."""

    population: str | None
    cut: ClassCut | None
    limits: Mapping[str, tuple[float, float]] | None
    selection: str | None
    catalogue_orbits: bool
    random_angles: bool
    samples: int
    reading: dict[str, Any]

    def check(self) -> None:
        """Raise an `InputError` if an argument is out of range, or two of them conflict."""
        if self.population not in (None, *POPULATIONS):
            raise InputError(f"the population must be one of {', '.join(POPULATIONS)}, not {self.population!r}")
        check_count("samples", self.samples, limits.ORBITS)
        if self.random_angles and self.cut and self.cut.is_resonant and (self.cut.is_interior or not self.cut.ratio):
            raise InputError(
                f"--random-angles would undo the phases that decide where objects of {self.cut} are seen. It keeps "
                "those of one resonance, as with --class 3:2"
            )

    def region(self, model: PopulationModel, h_limits: tuple[float, float]) -> Ranges:
        """Return the ranges within which objects are counted, given the model and its range of H."""
        return narrow_region(POPULATIONS[model.population] | {"h_mag": h_limits}, dict(self.limits or {}))

    def describe(self, region: Ranges) -> str:
        """Return the region, and any dynamical class, as text for the result."""
        limits = describe_region(region)
        return f"{self.cut}, {limits}".removesuffix(", everything") if self.cut else limits


def check_count(name: str, count: int, max_count: int) -> None:
    """Raise an `InputError` unless the argument called `name` lies between 1 and `max_count`."""
    if count < 1:
        raise InputError(f"{name} must be at least 1, not {count}")
    if count > max_count:
        raise InputError(f"{name} is {count:,}, past the limit of {max_count:,}")


def read_model(
    surveys: Sequence[SurveyResponse],
    given: TableLike,
    h_law: KneeLaw | None,
    request: PopulationRequest,
    settings: Settings,
    rng: np.random.Generator,
    keeps_inclinations: bool = True,
) -> PopulationModel:
    """Return the `given` model, or else a stand-in, at the first survey's midpoint and in its band.

    `h_law` replaces the model's own H. The model is cut to the request's class, and given random angles if it asks.
    A large one is thinned to a weighted sample, which favours the orbits that can be found if it `keeps_inclinations`.
    """
    cut, gets_random_angles = request.cut, request.random_angles and given is not None
    midpoint = surveys[0].selection.epoch_mjd_tdb
    sampling = _Sampling(surveys if keeps_inclinations and not gets_random_angles else None, midpoint, settings.seed)
    source = None if given is None else open_source(given)
    name = Path(given).name if isinstance(given, str | os.PathLike) else "a table"
    velocities_km_s = None if source is None else read_velocities(source)
    if velocities_km_s is not None or (given is None and request.population == "interstellar"):
        if cut or gets_random_angles or not keeps_inclinations or request.population not in (None, "interstellar"):
            raise InputError(
                "the velocities of interstellar objects settle their orbits, so they take no other --population, and "
                "no --class, --random-angles or --fit-inclinations"
            )
        label, law = STARS_LABEL if given is None else name, h_law or usual_law("interstellar")
        parts = (
            PopulationModel(label, orbits, law, law.h_max_mag, is_stream=True)
            for orbits in _stream_batches(velocities_km_s, request.samples, midpoint, rng)
        )
        return _gathered(parts, sampling, request._replace(population="interstellar"))
    if source is None:
        if cut and cut.label is not None:
            raise InputError("the stand-in Centaurs have no labels; give a model, or leave out --class-label")
        if GROUP in POPULATIONS[request.population or "all"]:
            raise InputError(f"there is no stand-in for the population {request.population}; give a model of it")
        law, batches = h_law or KneeLaw(), rows_to_draw(request.samples)
        drawn = (ModelOrbits(draw_centaur_states(len(rows), rng), np.ones(len(rows)), rows) for rows in batches)
        model = _gathered(
            (PopulationModel(CENTAUR_LABEL, each, law, law.h_max_mag) for each in drawn), sampling, request
        )
    else:
        # A resonant object's phase with its planet decides where it is seen, so no angle or epoch is made up for it.
        is_resonant = (cut and cut.is_resonant) or request.population in _RESONANT_GROUPS
        reading = {} if is_resonant else {"epoch_mjd_tdb": midpoint, "seed": settings.seed}
        reading |= {key: value for key, value in request.reading.items() if value is not None}
        file = ModelFile(surveys, source, name, h_law, cut)
        model = file.completed(_gathered(file.batches(reading), sampling, request, MAX_WHOLE_READ))
    if cut and cut.label is None:
        model = _cut_by_integration(surveys, model, cut, request, settings, rng, favour_findable=not gets_random_angles)
    if not gets_random_angles:
        return model
    ratio = (cut and cut.ratio) or _RESONANT_GROUPS.get(model.population)
    _check_for_random_angles(model, request, midpoint, ratio is not None)
    model = model._replace(label=f"{model.label} (random angles{', but for the resonant one' * bool(ratio)})")
    redraw = partial(_with_random_angles, ratio=ratio)
    return redrawn(model, redraw, surveys, request, settings.seed, rng, favour_findable=keeps_inclinations)


def _stream_batches(
    velocities_km_s: Floats | None, size: int, epoch_mjd_tdb: float, rng: np.random.Generator
) -> Iterator[ModelOrbits]:
    """Yield `size` orbits of interstellar objects in batches, with these velocities in turn, or else the stand-in's."""
    order = None if velocities_km_s is None else rng.permutation(velocities_km_s)
    for rows in rows_to_draw(size):
        own = draw_stellar_velocities(len(rows), rng) if order is None else order[rows % len(order)]
        yield draw_stream(own, rows, size, epoch_mjd_tdb, rng)


def redrawn(
    model: PopulationModel,
    redraw: Callable[[ModelOrbits, np.random.Generator, float], ModelOrbits],
    surveys: Sequence[SurveyResponse],
    request: PopulationRequest,
    seed: int,
    rng: np.random.Generator,
    favour_findable: bool = True,
) -> PopulationModel:
    """Repeat the model's orbits, up to the request's `samples` in all, and let `redraw` change each copy.

    That is given states about the population's origin, and its GM. If the copies are too many to hold, those that the
    surveys could find may be favoured.
    """
    n_copies, midpoint = max(request.samples // model.size, 1), surveys[0].selection.epoch_mjd_tdb
    is_heliocentric = GROUP in POPULATIONS[model.population]
    origin = body_state(SUN, midpoint) * is_heliocentric

    def changed(part: PopulationModel) -> PopulationModel:
        own = part.orbits._replace(states=part.orbits.states - origin)
        own = redraw(own, rng, GM_SUN_AU3_DAY2 if is_heliocentric else GM_TOTAL_AU3_DAY2)
        return part._replace(orbits=own._replace(states=own.states + origin))

    copies = (changed(model.take(rows // n_copies)) for rows in rows_to_draw(n_copies * model.size))
    # The model may have been thinned already, so the copies get other keys.
    sampling = _Sampling(surveys if favour_findable else None, midpoint, seed + 1)
    return _gathered(copies, sampling, request._replace(population=model.population))


def _gathered(
    batches: Iterable[PopulationModel],
    sampling: _Sampling,
    request: PopulationRequest,
    max_whole: int = MAX_WHOLE_DRAWN,
) -> PopulationModel:
    """Join a model's batches, and name its population.

    If it is thinned, its number in each population and within the limits stays exact.
    """
    finders, epoch, seed = sampling

    def sort(batch: PopulationModel) -> tuple[Ints, Bools]:
        states, ranges = batch.orbits.states, narrow_region({}, dict(request.limits or {}))
        barycentric, stated = orbit_axes(states, epoch, {}), POPULATIONS[request.population or "all"]
        columns = orbit_axes(states, epoch, stated) if GROUP in stated else barycentric
        columns |= {} if isinstance(batch.magnitudes, KneeLaw) else {"h_mag": batch.magnitudes}
        is_wanted = within(columns, {name: ranges[name] for name in ranges.keys() & columns.keys()})
        if request.cut and request.cut.label is None:
            is_wanted &= np.logical_or(*request.cut.by_elements(elements_from_states(states)))
        distant = np.argmax([within(barycentric, POPULATIONS[name]) for name in ("centaur", "tno", "all")], axis=0)
        population = 3 * group_numbers(states, epoch) + distant
        return 2 * population + is_wanted, could_be_found(finders, batch) if finders else np.ones(batch.size, bool)

    model = gather_model(batches, sort, seed, max_whole)
    if population := request.population or (request.cut and "all"):
        return model._replace(population=population)
    return model._replace(population=dominant_population(model.orbits.states[model.sample_rows()], epoch))


def _check_for_random_angles(
    model: PopulationModel, request: PopulationRequest, epoch_mjd_tdb: float, keeps_phases: bool
) -> None:
    """Refuse a model that has unbound orbits, and warn if some of the orbits that count seem to be resonant."""
    region = request.region(model, UNLIMITED)
    if n_unbound := round(model.orbits.weights[orbit_axes(model.orbits.states, epoch_mjd_tdb, region)["e"] >= 1].sum()):
        raise InputError(f"{n_unbound:,} of the model's orbits are unbound, and cannot take a random anomaly")
    rows = model.sample_rows()
    distinct = rows[np.unique(model.orbits.families[rows], return_index=True)[1]]
    elements = elements_from_states(model.orbits.states[distinct])._asdict()
    if (
        not keeps_phases
        and GROUP not in region
        and (names := apparent_resonances(elements, region.get("a_au", UNLIMITED)))
    ):
        warn(
            f"the model seems to have resonant objects, in {', '.join(names)}. --random-angles undoes the phases that "
            "decide where those are seen, so the size may be far off. Leave out the option or those objects, or "
            "take one resonance with --class"
        )


def _with_random_angles(
    orbits: ModelOrbits, rng: np.random.Generator, gm_au3_day2: float, ratio: tuple[int, int] | None
) -> ModelOrbits:
    """Return the orbits with uniform nodes, arguments of pericentre and anomalies.

    In a resonance whose `ratio` is p:q, each orbit keeps its resonant angle, p λ − q λ′ − (p − q) ϖ. That is
    p M + q (ϖ − λ′), where the planet's longitude λ′ is the same before and after.
    """
    own = elements_from_states(orbits.states, gm_au3_day2)
    node_deg, peri_deg, anomaly_deg = rng.uniform(0, 360, (3, len(own.e)))
    if ratio:
        # The random anomaly chooses among the p anomalies that give the same resonant angle.
        (p, q), turn_deg = ratio, node_deg + peri_deg - own.node_deg - own.peri_deg
        anomaly_deg = own.mean_anomaly_deg + (360 * np.floor(p * anomaly_deg / 360) - q * turn_deg) / p
    return orbits._replace(states=states_from_elements(*own[:3], node_deg, peri_deg, anomaly_deg, gm_au3_day2))


def _cut_by_integration(
    surveys: Sequence[SurveyResponse],
    model: PopulationModel,
    cut: ClassCut,
    request: PopulationRequest,
    settings: Settings,
    rng: np.random.Generator,
    favour_findable: bool,
) -> PopulationModel:
    """Return the part of a model that is of a dynamical class.

    That is every orbit whose elements put it in the class, and a weighted sample of those that an integration puts
    there. With `favour_findable`, orbits on which the surveys would find more are likelier to be integrated.
    """
    selection, states = surveys[0].selection, model.orbits.states
    midpoint, elements = selection.epoch_mjd_tdb, Elements(**element_columns(states))
    columns = orbit_axes(states, midpoint, region := request.region(model, UNLIMITED))
    is_member, is_undecided = cut.by_elements(elements)
    shape_limits: Ranges = {name: region[name] for name in ("a_au", "e", "q_au") if name in region}
    rows = np.flatnonzero(within(columns, shape_limits) & (is_member | is_undecided))
    if not favour_findable or len(rows) <= cut.samples:
        yields = np.zeros(len(rows))
    elif isinstance(model.magnitudes, KneeLaw):
        yields = np.sum([survey.typical_yield(states[rows], midpoint) for survey in surveys], axis=0)
    else:
        objects = model.orbits.seen_by(surveys[0], rows, states[rows], model.magnitudes[rows])
        yields = select_objects(selection, objects).probability
    drawn, weights = draw_importance_sample(yields, cut.samples, rng, model.orbits.weights[rows])
    needs_integration = is_undecided[rows[drawn]]
    members, tried, weights = rows[is_member[rows]], rows[drawn][needs_integration], weights[needs_integration]
    kept = integrate_membership(cut, states[tried], midpoint, settings.classify)
    if not len(members) and not kept.any():
        raise InputError(f"none of the model's orbits is of {cut}: {len(tried):,} that might be were integrated")
    counts = f"{model.orbits.weights[members].sum():,.0f} by their elements, and " * bool(len(members))
    counts += f"{kept.sum():,} of {len(tried):,} integrated"
    part = model.take(np.r_[members, tried[kept]])._replace(label=f"{model.label} (orbits of the class: {counts})")
    if len(members) + len(tried) == len(rows):
        return part
    orbits = part.orbits._replace(weights=np.r_[model.orbits.weights[members], weights[kept]])
    return part._replace(orbits=orbits, parent_elements=model.take(rows).sample_elements(midpoint))
