"""Settings of masking."""

from typing import Self

from pydantic import Field, model_validator

from pysso.settings.base import Section


class MaskSettings(Section):
    """Which detections the search leaves out."""

    min_detections: int = Field(5, ge=2, description="A stationary source is seen at least this many times.")
    min_nights: int = Field(3, ge=1, description="A stationary source is seen on at least this many nights.")
    source_radius_arcsec: float = Field(
        0.5, ge=0.01, le=2, description="A stationary source's detections lie within a circle of this radius."
    )
    radius_arcsec: float = Field(
        1.0, gt=0, le=10, description="Detections this near to a stationary source are masked."
    )
    stationary_file: str | None = Field(None, description="A catalogue of stationary sources, with `ra, dec`.")
    find_stationary: bool | None = Field(
        None, description="Whether to look for stationary sources. Unset, it looks unless a catalogue is given."
    )
    flag_bits: int = Field(
        -1, ge=-(2**63), lt=2**63, description="The bits of `flags` that mask a detection: -1 for all, 0 for none."
    )
    bad_cells_file: str | None = Field(
        None, description="A table of `chip, cell` to mask. A row with no cell names the whole chip."
    )
    bad_pixels_file: str | None = Field(None, description="A table of `chip, cell, x, y` to mask.")
    keep_x: tuple[float, float] | None = Field((12, 581), description="The range of `x` that is not a cell's edge.")
    keep_y: tuple[float, float] | None = Field((7, 587), description="The range of `y` that is not a cell's edge.")
    crowded_above: int = Field(
        32, ge=1, description="A 52″ pixel with more unmasked detections than this in one exposure is thinned."
    )
    crowded_keep: int = Field(8, ge=0, description="A crowded pixel keeps this many of its brightest detections.")
    region_detections: int = Field(
        4_000_000, ge=1, description="A unit of work is split while it holds more detections than this."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, bounds in (("keep_x", self.keep_x), ("keep_y", self.keep_y)):
            if bounds and bounds[0] > bounds[1]:
                raise ValueError(f"{name} must give its lower bound first")
        if self.radius_arcsec < self.source_radius_arcsec:
            raise ValueError("radius_arcsec cannot be less than source_radius_arcsec")
        return self
