"""Lists the stages in the order of running. A stage's class name is in its settings hash, so a rename redoes work."""

from pysso.settings import Settings
from pysso.stages.base import Stage
from pysso.stages.bins import Bins
from pysso.stages.calibration.calibrate import Calibrate
from pysso.stages.calibration.pilot import Pilot
from pysso.stages.classify import Classify
from pysso.stages.dedup import Dedup
from pysso.stages.discoveries import Discoveries
from pysso.stages.extend import Extend
from pysso.stages.fit import Fit
from pysso.stages.gather import Gather
from pysso.stages.identify import Identify
from pysso.stages.imported import ImportedDedup, ImportedExtend, ImportedFit, ImportedLink
from pysso.stages.injection.ephemerides import EphemeridesStage
from pysso.stages.injection.inject import InjectStage
from pysso.stages.injection.population import PopulationStage
from pysso.stages.known.stages import Attribute, KnownCatalogue, Match, Predict
from pysso.stages.link import HeliolincStage, LikelihoodStage
from pysso.stages.mask import MaskStage
from pysso.stages.paper.extend import PaperExtend
from pysso.stages.paper.fit import PaperFit
from pysso.stages.paper.gather import PaperGather
from pysso.stages.passes.recount import Reclassify, Recount
from pysso.stages.passes.stage import Passes
from pysso.stages.selection import SelectionStage
from pysso.stages.singles import Singles
from pysso.stages.tracklets import Tracklets


def stages(settings: Settings) -> list[Stage]:
    """Return a new instance of every stage, in the order of running."""
    return [
        KnownCatalogue(),
        Predict(),
        Match(),
        Attribute(),
        Pilot(),
        Calibrate(),
        PopulationStage(),
        EphemeridesStage(),
        InjectStage(),
        *_search(settings),
        Identify(),
        Recount(_search(settings)),
        Classify(),
        Reclassify(),
        Passes(_search(settings)),
        SelectionStage(),
    ]


def _search(settings: Settings) -> list[Stage]:
    """Return the stages from `mask` to `discoveries`, in the default form, the published one or that for imports."""
    heliolinc, pairs = settings.link.method == "heliolinc", settings.extend.method == "pair"
    linking: list[Stage] = [
        HeliolincStage() if heliolinc else LikelihoodStage(),
        PaperFit() if heliolinc else Fit(),
        Dedup(),
        PaperExtend() if pairs else Extend(),
        Singles(),
        PaperGather() if pairs else Gather(),
    ]
    if settings.link.imported_only:
        linking = [ImportedLink(), ImportedFit(), ImportedDedup(), ImportedExtend(), Singles(), PaperGather()]
    return [MaskStage(), Tracklets(), Bins(), *linking, Discoveries()]
