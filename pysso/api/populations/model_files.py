"""Reads a user's table of a model's orbits a batch at a time, at the survey's epoch and in its band."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysso.api.populations.selecting import in_band_of, missing_h_error
from pysso.errors import InputError, warn
from pysso.estimation.class_cut import ClassCut
from pysso.estimation.models import KneeLaw, orbit_families, usual_law
from pysso.estimation.population import PopulationModel
from pysso.estimation.simulation import ModelOrbits
from pysso.estimation.surveys import SurveyResponse
from pysso.formats.orbits import ossos
from pysso.formats.orbits.batches import OrbitBatch, read_orbit_batches
from pysso.formats.orbits.brightness import objects_from
from pysso.formats.tables import values
from pysso.formats.tables.table import Source, name_key, quoted
from pysso.orbits.elements import elements_from_states
from pysso.orbits.groups import ASTEROID_GROUPS, group_numbers, heliocentric
from pysso.orbits.kepler import advance_states
from pysso.runtime.types import Bools, Floats
from pysso.selection.interface import states_at, warn_if_brightness_is_unused
from pysso.sky.constants import GM_SUN_AU3_DAY2
from pysso.sky.planets import SUN, body_state

_N_LABELS_SHOWN = 12
_MAX_KM_S = 3000.0
_NEPTUNE, _MAX_NEPTUNE_MISS_DEG = 8, 3.0


def read_velocities(source: Source) -> Floats | None:
    """Return a table's Galactic velocities U, V and W in km/s, shaped (row, 3), or None if it is no table of those."""
    columns = [column for axis in "uvw" if (column := source.find(f"{axis}_km_s", axis))]
    if len(columns) < 3 or source.find("e", "x", "x_au"):
        return None
    for column in columns:
        if (unit := source.unit_of(column)) and name_key(unit) not in ("kms", "kms1", "kmsec"):
            raise InputError(f"{source.name}, column {quoted(column)}: its unit is {quoted(unit)}; give km/s")
    if not len(table := source.whole(columns)):
        raise InputError("the model has no objects")
    velocities_km_s = np.column_stack([table.numbers(column, True, -_MAX_KM_S, _MAX_KM_S) for column in columns])
    table.check(
        np.linalg.norm(velocities_km_s, axis=1) > 0, columns[0], "is of an object at rest, which never reaches the Sun"
    )
    return velocities_km_s


def _moved_to(mjd_tdb: float, states: Floats, epoch_mjd_tdb: Floats) -> Floats:
    """Return `states_at`, but move the asteroids about the Sun, so that each keeps its elements and its group."""
    moved = states_at(mjd_tdb, states, epoch_mjd_tdb)
    rows = np.flatnonzero(epoch_mjd_tdb != mjd_tdb)
    rows = rows[group_numbers(states[rows], epoch_mjd_tdb[rows]) < len(ASTEROID_GROUPS)]
    own = advance_states(
        heliocentric(states[rows], epoch_mjd_tdb[rows]), mjd_tdb - epoch_mjd_tdb[rows], GM_SUN_AU3_DAY2
    )
    moved[rows] = own + body_state(SUN, mjd_tdb)
    return moved


def _warn_if_neptune_is_elsewhere(source: Source) -> None:
    """Warn if a model states an epoch and a longitude of Neptune that the real planet did not have then."""
    if (stated_deg := ossos.neptune_longitude_deg(source)) is None or (epoch_mjd := ossos.epoch_mjd(source)) is None:
        return
    real_deg = float(sum(elements_from_states(body_state(_NEPTUNE, epoch_mjd))[3:6]) % 360)
    if abs((stated_deg - real_deg + 180) % 360 - 180) > _MAX_NEPTUNE_MISS_DEG:
        warn(
            f"{source.name}: puts Neptune at a longitude of {stated_deg:.0f}°, but at its epoch the planet was at "
            f"{real_deg:.0f}°. Its resonant objects are then in the wrong part of the sky; turn its nodes to match"
        )


class ModelFile:
    """One reading of a model's table. `batches` yields its orbits, and `completed` adds what only the whole tells."""

    def __init__(
        self, surveys: Sequence[SurveyResponse], source: Source, name: str, h_law: KneeLaw | None, cut: ClassCut | None
    ) -> None:
        self._surveys, self._source, self._h_law = surveys, source, h_law
        self._name = name
        self._labels = None
        _warn_if_neptune_is_elsewhere(source)
        if cut and cut.label is not None:
            self._labels, self._name = _LabelCut(self._source, cut), f"{self._name} (by its label {cut.label})"
        self._n_orbits = self._n_without_h = self._n_with_own_brightness = 0
        self._first_without_h: object = None
        self._h_max_mag = -math.inf

    def batches(self, reading: dict[str, Any]) -> Iterator[PopulationModel]:
        """Yield the orbits that have the label, if one is asked for. `reading` holds the orbit reader's options."""
        selection, n_read = self._surveys[0].selection, 0
        for batch in read_orbit_batches(self._source, **reading):
            n_read += len(table := in_band_of(selection, batch.orbits))
            if self._labels:
                table = table.filter(self._labels.holds(batch))
            if not (n := len(table)):
                continue
            objects = objects_from(table)
            if (lacks_h := np.isnan(objects.h_mag)).any() and not self._n_without_h:
                self._first_without_h = table["object_id"][int(lacks_h.argmax())]
            self._n_orbits += n
            self._n_without_h += int(lacks_h.sum())
            self._n_with_own_brightness += int(objects.has_own_brightness.sum())
            self._h_max_mag = float(np.max(objects.h_mag, initial=self._h_max_mag, where=~lacks_h))
            states = _moved_to(selection.epoch_mjd_tdb, objects.states, objects.epoch_mjd_tdb)
            orbits = ModelOrbits(states, np.ones(n), np.zeros(n, np.int64), objects)
            yield PopulationModel(self._name, orbits, self._h_law or objects.h_mag, math.inf)
        if not n_read:
            raise InputError("the model has no objects")
        if self._labels:
            self._labels.require_each()

    def completed(self, model: PopulationModel) -> PopulationModel:
        """Return what was gathered of the batches, with its families of clones, and its own H or else a law."""
        if self._h_law or self._n_without_h == self._n_orbits:
            law = self._h_law or usual_law(model.population)
            model = model._replace(magnitudes=law, h_max_mag=law.h_max_mag)
        elif self._n_without_h:
            raise missing_h_error(self._n_without_h, self._n_orbits, self._first_without_h)
        else:
            model = model._replace(h_max_mag=self._h_max_mag)
        for survey in self._surveys:
            warn_if_brightness_is_unused(survey.selection, self._n_with_own_brightness)
        given = model.orbits.brightness
        assert given is not None
        families, brightness = (
            orbit_families(given.states, given.epoch_mjd_tdb),
            given if self._n_with_own_brightness else None,
        )
        return model._replace(orbits=model.orbits._replace(families=families, brightness=brightness))


class _LabelCut:
    """Finds the rows that match a cut's label, `COLUMN=VALUE,VALUE`. A bare `COLUMN` must hold the class's name."""

    def __init__(self, source: Source, cut: ClassCut) -> None:
        name, _, wanted = str(cut.label).partition("=")
        self._source_name, self._column = source.name, source.require(name.strip())
        self._wanted = [value.strip() for value in (wanted or cut.name).split(",")]
        self._present: dict[str, str] = {}

    def holds(self, batch: OrbitBatch) -> Bools:
        """Return which of a batch's orbits have one of the labels, in either case."""
        if len(batch.given) != len(batch.orbits):
            raise InputError(
                f"{self._source_name}: some rows hold no orbit, so its labels cannot be used; take those rows out"
            )
        labels, folded = batch.given.texts(self._column), {value.casefold() for value in self._wanted}
        distinct = labels.drop_null().unique().to_pylist()
        matching = [text for text in distinct if text.casefold() in folded]
        self._present |= {text.casefold(): text for text in distinct[: _N_LABELS_SHOWN + 1] + matching}
        return values.flags(pc.is_in(labels, pa.array(matching, pa.string())))

    def require_each(self) -> None:
        """Raise an `InputError` if one of the labels was in no batch."""
        if absent := [value for value in self._wanted if value.casefold() not in self._present]:
            present = list(self._present.values())
            some = ", ".join(map(quoted, present[:_N_LABELS_SHOWN])) + ", ..." * (len(present) > _N_LABELS_SHOWN)
            raise InputError(
                f"{self._source_name}: no row has {quoted(absent[0])} in the column {quoted(self._column)}, whose "
                f"labels are {some}; name those that you mean with --class-label COLUMN=LABEL,LABEL"
            )
