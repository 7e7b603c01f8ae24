"""The selection functions that a store has learned, and the portable file that holds them."""

import io
import json
import types
import zipfile
import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, get_args, get_type_hints

import numpy as np

from pysso.errors import InputError
from pysso.observing.footprint import Footprint
from pysso.observing.objects import make_objects
from pysso.runtime.types import Floats
from pysso.selection.calibrated import Calibrated
from pysso.selection.interface import Ranges, SelectionResult, SurveySelection, select_objects, states_at
from pysso.selection.learned import CalibratedSelection, NearestSelection
from pysso.selection.nearest import NearestClassifier

MODELS = ("calibrated", "nearest")

# The second format may have two classifiers, and the third has maps and objects' own brightness. The fourth is written
# only with trailing or near objects. A reader of an earlier one would silently misapply those.
_FORMATS = tuple(f"pysso selection function {number}" for number in (1, 2, 3, 4))
# The exposures' columns that earlier files lack, with the value that every exposure then has.
_LATER_COLUMNS = {"bright_mag": -np.inf, "band": 0}


@dataclass(frozen=True)
class SelectionFunction:
    """The content of a selection file: both fitted models, with what is needed to apply them away from the store.

    States are barycentric ICRS at `epoch_mjd_tdb`, and magnitudes are in `reference_band`.
    """

    epoch_mjd_tdb: float
    reference_band: str
    colours_mag: dict[str, float]
    default_model: str
    zone: Ranges
    """The injected range of each element and of `mag`."""
    calibrated: Calibrated
    nearest: NearestClassifier
    footprint: Footprint | None
    """The fields, if only objects that can reach them were injected."""
    nearest_others: NearestClassifier | None = None
    """If `nearest` holds only the Centaurs, the classifier of all other objects."""

    def choose(self, model: str | None = None) -> SurveySelection:
        """Return the selection function called `calibrated` or `nearest`, or else the file's default."""
        if model is not None and model not in MODELS:
            raise InputError(f"The selection function must be {' or '.join(MODELS)}, not {model!r}.")
        return self._models[model or self.default_model]

    def select(self, states: Floats, h_mag: Floats, model: str | None = None) -> SelectionResult:
        """Return the probability of discovery for states at the survey's midpoint, shaped (object, 6), and their H."""
        return select_objects(self.choose(model), make_objects(states, self.epoch_mjd_tdb, h_mag))

    def at_midpoint(self, states: Floats, epoch_mjd_tdb: Floats) -> Floats:
        """Return states, shaped (object, 6), moved on two-body orbits from their epochs to the survey's midpoint."""
        return states_at(self.epoch_mjd_tdb, states, epoch_mjd_tdb)

    @cached_property
    def _models(self) -> dict[str, SurveySelection]:
        """Both functions by name. They are kept, so that `nearest` builds its search trees only once."""
        shared = (self.epoch_mjd_tdb, self.reference_band, self.colours_mag, self.zone)
        is_default = self.default_model == "nearest"
        return {
            "calibrated": CalibratedSelection(*shared, self.calibrated),
            "nearest": NearestSelection(*shared, self.nearest, self.nearest_others, self.footprint, is_default),
        }

    def to_bytes(self) -> bytes:
        """Return a NumPy `.npz` archive of plain arrays and a JSON header. Equal functions give equal bytes."""
        names = ("epoch_mjd_tdb", "reference_band", "colours_mag", "default_model", "zone")
        coverage = self.calibrated.coverage
        is_latest = coverage.unit_trail_fwhm is not None or coverage.near_epoch_mjd_tdb is not None
        header = json.dumps({"format": _FORMATS[3 if is_latest else 2]} | {name: getattr(self, name) for name in names})
        arrays = {"header": np.array(header)}
        for name in ("calibrated", "nearest", "footprint", "nearest_others"):
            arrays |= _flatten(name, getattr(self, name))
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            for name, array in arrays.items():
                with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes, name: str) -> Self:
        """Read what `to_bytes` wrote, or raise an `InputError` that calls the file `name`."""
        try:
            with np.lib.npyio.NpzFile(io.BytesIO(content), allow_pickle=False) as archive:
                header = json.loads(str(archive["header"]))
                if (found := header.pop("format")) not in _FORMATS:
                    raise InputError(f"{name} is a {found!r}, but this version reads up to a {_FORMATS[-1]!r}.")
                return cls(
                    **header | {"zone": {key: tuple(limits) for key, limits in header["zone"].items()}},
                    calibrated=_rebuild("calibrated", Calibrated, archive),
                    nearest=_rebuild("nearest", NearestClassifier, archive),
                    footprint=_rebuild("footprint", Footprint, archive) if "footprint.days" in archive else None,
                    nearest_others=_rebuild("nearest_others", NearestClassifier, archive)
                    if "nearest_others.points" in archive
                    else None,
                )
        except (KeyError, ValueError, TypeError, AttributeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(f"{name} is not a pysso selection file, or is damaged: {error}") from error


def _flatten(name: str, value: Any) -> dict[str, Any]:
    """Return the arrays in nested named tuples, keyed by their dotted paths under `name`."""
    if not isinstance(value, tuple):
        return {} if value is None else {name: np.asarray(value)}
    parts = zip(type(value)._fields, value, strict=True)  # type: ignore[attr-defined]
    return {key: array for field, part in parts for key, array in _flatten(f"{name}.{field}", part).items()}


def _rebuild(name: str, kind: Any, archive: Any) -> Any:
    """Return the value of type `kind` that `_flatten` stored in the archive under `name`."""
    if isinstance(kind, types.UnionType):  # Only an optional value is a union, and None is not stored.
        kind = get_args(kind)[0]
    table, _, column = name.rpartition(".")
    if table.endswith(".exposures") and column in _LATER_COLUMNS and name not in archive:
        return np.full(len(archive[f"{table}.days"]), _LATER_COLUMNS[column])
    if not hasattr(kind, "_fields"):
        return kind(archive[name]) if kind in (float, str) else np.array(archive[name], order="C")
    # A field that has a default came after the first files.
    stored = {key.removeprefix(f"{name}.").partition(".")[0] for key in archive if key.startswith(f"{name}.")}
    parts = {f: part for f, part in get_type_hints(kind).items() if f in stored or f not in kind._field_defaults}
    return kind(**{field: _rebuild(f"{name}.{field}", part, archive) for field, part in parts.items()})
