"""What `compare` returns."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import pyarrow as pa

from pysso.stats import PopulationSize

ALPHA = 0.05
"""The significance level at which a test rejects a model."""
MAX_TESTED = 1000
"""The most discoveries on which a model's orbits are tested. More would test the selection function's own errors."""


class ModelTest(NamedTuple):
    """One test of a model's distribution against the discoveries'.

    Attributes
    ----------
    test : str
        `ks` for a Kolmogorov–Smirnov test of one axis, or `kl` for a Kullback–Leibler test of several.
    axes : str
        The columns that were tested, joined by commas.
    statistic : float
        The KS statistic, or the estimated divergence in nats.
    p_value : float
        The probability of so large a statistic, if the model is right.
    level : float
        The p-value below which the model is rejected.
    rejected : bool
        Whether the test rejects the model.
    """

    test: str
    axes: str
    statistic: float
    p_value: float
    level: float
    rejected: bool


class ComparisonQuestion(NamedTuple):
    """What was compared, in words.

    Attributes
    ----------
    model : str
        The model's name, with its law of H if it was given one.
    region : str
        The class and the limits within which objects are counted.
    selection : str
        The selection function's name. For several surveys, each one's, with the number of its discoveries and its
        expected share of them all.
    method : {"exact", "paper"}
        How the size was estimated.
    """

    model: str
    region: str
    selection: str
    method: Literal["exact", "paper"]


@dataclass(frozen=True)
class Comparison:
    """A population's size under a model, and how well that model fits the discoveries.

    Attributes
    ----------
    question : ComparisonQuestion
        What was compared.
    found : int
        The number of real discoveries in both the region and the injected zone.
    fraction : float
        The number that the model expects, for each of its objects in the region.
    fraction_error : float
        The standard error of `fraction`, from the selection function, the calibration and the model's finite size.
    size : pysso.stats.PopulationSize
        The number of objects in the region, with its 95% interval from counting alone.
    size_with_selection_error : pysso.stats.PopulationSize
        The same, with `fraction_error` included in the interval.
    tests : tuple of ModelTest
        The tests of the model's shape. There are none with under three discoveries.
    objects : pyarrow.Table
        `discovery_id`, `a_au`, `e`, `i_deg` and the measured `h_mag` of the counted discoveries, and then of a sample
        of the model's simulated ones, whose `discovery_id` is null. A table that pysso did not export has its rows'
        numbers for ids, and those of any survey but the first are made negative.
    failed_checks : tuple of str
        The checks that the store fails, any of which may make the size wrong.
    n_rejected : int
        The number of discoveries that would be among those found, had they not been rejected in vetting.
    calibration_error : float or None
        The part of `fraction_error` that comes from the calibration. It is None if the survey's efficiency was not
        measured, or if the selection function is `nearest`.
    volume_au3 : float or None
        For a model of interstellar velocities, the volume that turns each size into a number density. A size then has
        no meaning by itself.
    """

    question: ComparisonQuestion
    found: int
    fraction: float
    fraction_error: float
    size: PopulationSize
    size_with_selection_error: PopulationSize
    tests: tuple[ModelTest, ...]
    objects: pa.Table
    failed_checks: tuple[str, ...] = ()
    n_rejected: int = 0
    calibration_error: float | None = None
    volume_au3: float | None = None

    @property
    def density_au3(self) -> PopulationSize | None:
        """The number of interstellar objects to an au³ far from the Sun, with its whole 95% interval, or else None."""
        if self.volume_au3 is None:
            return None
        return PopulationSize._make(number / self.volume_au3 for number in self.size_with_selection_error)

    def table(self) -> pa.Table:
        """Return the result as `pysso compare` prints it.

        Returns
        -------
        pyarrow.Table
            A row for each quantity, each failed check and each test, with the columns `quantity`, `axes`, `value`,
            `low`, `high`, `p_value`, `level` and `rejected`.
        """
        rows: list[dict[str, object]] = [{"quantity": "found", "value": self.found}]
        volume, (share, amount) = (
            self.volume_au3 or 1,
            ("searched_au3", "density_au3") if self.volume_au3 else ("fraction", "size"),
        )
        rows.append({"quantity": share, "value": self.fraction * volume})
        rows.append({"quantity": f"{share}_error", "value": self.fraction_error * volume})
        if self.calibration_error is not None:
            rows.append({"quantity": "calibration_error", "value": self.calibration_error * volume})
        for suffix, (low, median, high) in (("", self.size), ("_with_selection_error", self.size_with_selection_error)):
            value = median / volume if self.volume_au3 else round(median)
            rows.append({"quantity": amount + suffix, "value": value, "low": low / volume, "high": high / volume})
        rows += [{"quantity": "rejected_by_vetting", "value": self.n_rejected}] if self.n_rejected else []
        rows += [{"quantity": "failed_check", "axes": name} for name in self.failed_checks]
        rows += [{"quantity": test.test, "value": test.statistic, **test._asdict()} for test in self.tests]
        numbers = dict.fromkeys(("value", "low", "high", "p_value", "level"), pa.float64())
        columns = {"quantity": pa.string(), "axes": pa.string(), **numbers, "rejected": pa.bool_()}
        return pa.Table.from_pylist(rows, pa.schema(columns))
