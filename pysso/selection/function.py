"""The selection functions that a store has learned, and the portable file that holds them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from pysso.errors import InputError
from pysso.observing.footprint import Footprint
from pysso.observing.objects import make_objects
from pysso.runtime.types import Floats
from pysso.selection.archive import flatten, pack, rebuild, unpacked
from pysso.selection.calibrated import Calibrated
from pysso.selection.interface import Ranges, SelectionResult, SurveySelection, select_objects, states_at
from pysso.selection.learned import CalibratedSelection, NearestSelection
from pysso.selection.nearest import NearestClassifier

MODELS = ("calibrated", "nearest")

# The second format may have two classifiers, and the third has maps and objects' own brightness. The fourth is written
# only with trailing or near objects, and the fifth only for an outside linker. A reader of an earlier one would
# silently misapply those.
_FORMATS = tuple(f"pysso selection function {number}" for number in (1, 2, 3, 4, 5))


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
        form = _FORMATS[4 if self.calibrated.trees is not None else 3 if is_latest else 2]
        header = {"format": form} | {name: getattr(self, name) for name in names}
        arrays: dict[str, Any] = {}
        for name in ("calibrated", "nearest", "footprint", "nearest_others"):
            arrays |= flatten(name, getattr(self, name))
        return pack(header, arrays)

    @classmethod
    def from_bytes(cls, content: bytes, name: str) -> Self:
        """Read what `to_bytes` wrote, or raise an `InputError` that calls the file `name`."""
        with unpacked(content, name) as (header, archive):
            if (found := header.pop("format")) not in _FORMATS:
                raise InputError(f"{name} is a {found!r}, but this version reads up to a {_FORMATS[-1]!r}.")
            header["zone"] = {key: tuple(limits) for key, limits in header["zone"].items()}
            return cls(
                **header,
                calibrated=rebuild("calibrated", Calibrated, archive),
                nearest=rebuild("nearest", NearestClassifier, archive),
                footprint=rebuild("footprint", Footprint, archive) if "footprint.days" in archive else None,
                nearest_others=rebuild("nearest_others", NearestClassifier, archive)
                if "nearest_others.points" in archive
                else None,
            )
