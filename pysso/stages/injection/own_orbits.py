"""Turns the orbits of `population.file` into synthetic objects."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from pysso.errors import InputError
from pysso.runtime.arrow import floats, stacked
from pysso.stages.injection.object_rows import object_columns

if TYPE_CHECKING:
    from pysso.runtime.types import Bools
    from pysso.settings import Settings


def named_bands(exposures: pa.Table) -> list[str]:
    """Return the names of the exposures' bands, in order."""
    return sorted(band for band in exposures["band"].unique().to_pylist() if band)


def _refuse(orbits: pa.Table, is_refused: Bools, fault: str, settings: Settings) -> None:
    """Raise an `InputError` if any of the orbits has a fault, and name the first."""
    if is_refused.any():
        first = orbits["object_id"][int(np.argmax(is_refused))]
        raise InputError(f"{settings.population.file}: {is_refused.sum():,} orbits {fault}, the first being {first}")


def read_own_orbits(exposures: pa.Table, settings: Settings) -> pa.Table:
    """Read `population.file`, with H in the reference band, or raise an `InputError` if an orbit cannot be injected.

    `exposures` are those of the statement `population/exposures`.
    """
    from pysso.formats.orbits.brightness import in_reference_band
    from pysso.formats.orbits.reading import Choices, read_orbits
    from pysso.formats.orbits.states import COORDINATES
    from pysso.observing.colours import colours_by_band

    say = Choices(*(f"a column {name}" for name in ("origin", "frame", "epoch_mjd_tdb", "named for it, such as H_r")))
    orbits = read_orbits(settings.population.file, seed=settings.seed, say=say)
    orbits = in_reference_band(
        orbits, settings.model_copy(update={"colours_mag": colours_by_band(exposures, settings)})
    )
    if not len(orbits):
        raise InputError(f"{settings.population.file}, which population.file names, has no orbits")
    states, farthest_au = stacked(orbits, *COORDINATES), 2 * settings.population.largest_a_au
    _refuse(orbits, np.isnan(floats(orbits, "h_mag")), "have no H", settings)
    limit = "kinds allows" if settings.population.kinds else "a_max_au, q_max_au and e_max allow"
    beyond = f"are beyond the {farthest_au:g} au that population.{limit}"
    _refuse(orbits, np.linalg.norm(states[:, :3], axis=1) > farthest_au, beyond, settings)
    return orbits


def as_synthetic_objects(orbits: pa.Table, exposures: pa.Table, first_id: int, settings: Settings) -> pa.Table:
    """Return rows of `synthetic_objects` for some of those orbits, which are integrated to the survey's midpoint."""
    from pysso.formats.orbits.brightness import objects_from
    from pysso.injection.brightness import draw_brightness, with_typical_brightness
    from pysso.injection.keyed_random import text_key
    from pysso.observing.colours import mean_colours
    from pysso.orbits.elements import elements_from_states
    from pysso.orbits.photometry import geocentric_dimming_mag
    from pysso.orbits.prediction import propagate

    given, midpoint = objects_from(orbits), float(exposures["midpoint_mjd_tdb"][0].as_py())
    states = propagate(given.states, given.epoch_mjd_tdb, midpoint)
    _refuse(orbits, np.isnan(states[:, 0]), "cannot be followed to the survey's midpoint", settings)
    rng = np.random.default_rng(np.random.SeedSequence(settings.seed, spawn_key=(text_key("own orbits"), first_id)))
    colours, only_typical = (
        mean_colours(exposures, settings),
        settings.population.model_copy(update={"wide_fraction": 0}),
    )
    typical, _ = draw_brightness(
        rng.random((given.size, 2)), only_typical, colours, settings.inject.colour_scatter_mag, rng
    )
    objects = with_typical_brightness(given, typical, colours).placed(states, midpoint, given.h_mag)
    columns = {
        "object_id": first_id + np.arange(given.size),
        "name": orbits["object_id"].cast(pa.string()),
        "mag": given.h_mag + geocentric_dimming_mag(states, midpoint),
    }
    return pa.table(columns | elements_from_states(states)._asdict() | object_columns(objects, named_bands(exposures)))
