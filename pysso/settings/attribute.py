"""Settings of the attribution of detections to known objects."""

from pydantic import Field

from pysso.settings.base import Section


class AttributeSettings(Section):
    """Settings for finding the objects of `identify.catalogue_file` among the detections."""

    enabled: bool = Field(
        False,
        description="Whether to attribute detections to the objects of `identify.catalogue_file`. Those objects then "
        "help to calibrate the survey, so the search is done again.",
    )
    mask: bool = Field(
        False,
        description="Whether attributed detections are set aside before linking. It implies `enabled`. `compare` and "
        "`estimate` still count the known objects that the search would have discovered.",
    )
    min_probability: float = Field(
        0.9, ge=0.5, lt=1, description="A detection is given to an object if it is at least this likely to be it."
    )

    @property
    def is_on(self) -> bool:
        """Whether detections are attributed."""
        return self.enabled or self.mask
