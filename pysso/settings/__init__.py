"""Every setting, with its default, its limits and its description, grouped by the stage that it controls."""

from typing import Self

from pydantic import Field, model_validator

from pysso.settings import calibrate, heliolinc, population, search, selection
from pysso.settings.attribute import AttributeSettings
from pysso.settings.base import Section
from pysso.settings.calibrate import CalibrateSettings
from pysso.settings.classify import ClassifySettings
from pysso.settings.heliolinc import HeliolincSettings, PairingSettings
from pysso.settings.identify import IdentifySettings
from pysso.settings.mask import MaskSettings
from pysso.settings.population import EphemerisSettings, InjectSettings, PopulationSettings
from pysso.settings.resources import ResourceSettings
from pysso.settings.search import (
    BinSettings,
    DedupSettings,
    DiscoverySettings,
    ExtendSettings,
    FitSettings,
    LinkSettings,
    TrackletSettings,
)
from pysso.settings.selection import SelectionSettings
from pysso.settings.store import StoreSettings

# These are the dotted keys in which each preset differs from the default, with their values.
PAPER = calibrate.PAPER | population.PAPER | search.PAPER | heliolinc.PAPER | selection.PAPER
SOLAR_SYSTEM = population.SOLAR_SYSTEM | search.SOLAR_SYSTEM


class Settings(Section):
    """All the settings of a store, as an immutable object with a section for each part of the pipeline.

    `Survey.settings` returns one. A setting's dotted key, such as `link.min_r_au`, is also its path of attributes. To
    change settings, pass a mapping of dotted keys to `Survey.create` or `Survey.run`. The manual's page of settings
    lists every key with its default.

    Attributes
    ----------
    seed : int
        The seed of every random draw.
    note : str
        Text to show at the top of every report.
    reference_band : str
        The band of every absolute magnitude, and of the apparent magnitude at the survey's midpoint.
    colours_mag : dict of str to float
        A typical object's magnitude in each band, relative to any common zero point.
    calibrate : CalibrateSettings
        The measurement of the catalogue's errors and depths.
    population : PopulationSettings
        The orbits and magnitudes of the synthetic objects.
    ephemerides : EphemerisSettings
        The integration of the synthetic objects.
    inject : InjectSettings
        The camera, the detection efficiency and the errors of synthetic detections.
    mask : MaskSettings
        The detections that the search leaves out.
    tracklets : TrackletSettings
        The joining of each night's detections into tracklets.
    bins : BinSettings
        The division of the survey by sky region and season.
    link : LinkSettings
        The linking of a season's tracklets, and of single detections.
    heliolinc : HeliolincSettings
        The hypotheses and the clustering of the `heliolinc` linker.
    fit : FitSettings
        The orbit fit of each cluster.
    dedup : DedupSettings
        The choice among linkages that share detections.
    extend : ExtendSettings
        The extension of linkages into other seasons.
    pairing : PairingSettings
        The pairing of linkages by their elements, if `extend.method` is "pair".
    discoveries : DiscoverySettings
        The final orbit fit, and the criteria for a discovery.
    identify : IdentifySettings
        The match to a catalogue of known objects.
    attribute : AttributeSettings
        The attribution of detections to that catalogue's objects.
    classify : ClassifySettings
        The dynamical classification.
    selection : SelectionSettings
        The fit of the selection function.
    resources : ResourceSettings
        The memory and the folders that a run may use.
    store : StoreSettings
        The storage of the largest tables.

    Examples
    --------
    >>> Settings().tracklets.max_gap_hours
    1.5
    """

    seed: int = Field(0, ge=0, lt=2**63, description="The seed of every random draw.")
    note: str = Field("", description="Text to show at the top of every report of the store. It changes no result.")
    reference_band: str = Field(
        "r",
        min_length=1,
        description="The band of every absolute magnitude `h_mag`, and of the apparent `mag` at the survey's midpoint.",
    )
    colours_mag: dict[str, float] = Field(
        {"u": 2.2, "B": 1.1, "g": 0.65, "V": 0.25, "w": 0.0, "r": 0.0, "R": -0.2}
        | {"i": -0.25, "z": -0.4, "y": -0.45, "Y": -0.45, "I": -0.75},
        description="A typical object's magnitude in each band, relative to any common zero point. A band that is "
        "not listed is treated as the reference band.",
    )
    calibrate: CalibrateSettings = CalibrateSettings()
    population: PopulationSettings = PopulationSettings()
    ephemerides: EphemerisSettings = EphemerisSettings()
    inject: InjectSettings = InjectSettings()
    mask: MaskSettings = MaskSettings()
    tracklets: TrackletSettings = TrackletSettings()
    bins: BinSettings = BinSettings()
    link: LinkSettings = LinkSettings()
    heliolinc: HeliolincSettings = HeliolincSettings()
    fit: FitSettings = FitSettings()
    dedup: DedupSettings = DedupSettings()
    extend: ExtendSettings = ExtendSettings()
    pairing: PairingSettings = PairingSettings()
    discoveries: DiscoverySettings = DiscoverySettings()
    identify: IdentifySettings = IdentifySettings()
    attribute: AttributeSettings = AttributeSettings()
    classify: ClassifySettings = ClassifySettings()
    selection: SelectionSettings = SelectionSettings()
    resources: ResourceSettings = ResourceSettings()
    store: StoreSettings = StoreSettings()

    @model_validator(mode="after")
    def _check_singles(self) -> Self:
        """Refuse `link.singles` unless linkages are extended by prediction."""
        if self.link.singles and self.extend.method != "predict":
            raise ValueError("link.singles needs extend.method=predict, which gathers the detections along an orbit")
        return self

    @model_validator(mode="after")
    def _check_imported_only(self) -> Self:
        """Refuse focused passes with an outside linker, since a later import would change their objects."""
        if self.link.imported_only and self.population.focused_passes:
            raise ValueError("link.imported_only needs population.focused_passes=0")
        return self

    @property
    def relies_on_imports(self) -> bool:
        """Whether pysso's own linkers are off, by `link.imported_only` or by `heliolinc.imported_only`."""
        return self.link.imported_only or self.heliolinc.imported_only

    def colour_mag(self, band: str | None) -> float:
        """Return how much fainter a typical object is in a band than in the reference band.

        Parameters
        ----------
        band : str or None
            The name of the band.

        Returns
        -------
        float
            The colour in magnitudes. It is 0 for a band that is not in `colours_mag`.
        """
        if band not in self.colours_mag:
            return 0.0
        return self.colours_mag[band] - self.colours_mag.get(self.reference_band, 0.0)
