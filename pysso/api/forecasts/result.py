"""The result of a forecast, and its figure."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from pysso.errors import InputError

if TYPE_CHECKING:
    import pyarrow as pa
    from matplotlib.figure import Figure

    from pysso.forecasting.yields import GroupYields

_MIN_JOINED = 10


@dataclass(frozen=True)
class ForecastResult:
    """What a planned survey would discover of a model, as `pysso.forecast` returns it.

    Attributes
    ----------
    probabilities : pyarrow.Table
        A row for each orbit, in the model's order: its `object_id` and its `probability` of discovery, which is null
        if it has no H.
    summary : pyarrow.Table
        A row for each `year` of the survey, from 1, and each `orbit_group`, with `all` if there are several. It has the
        model's number of `objects` and the discoveries `expected` in that year. `cumulative` is the number by the
        year's end, `sigma_cumulative` its scatter by chance, and `fraction` that number over `objects`.
    description : dict of str to str
        What was assumed: the `survey`, the `criteria` of a discovery, and pysso's `version`.
    """

    probabilities: pa.Table = field(repr=False)
    summary: pa.Table = field(repr=False)
    description: dict[str, str]
    _yields: GroupYields | None = field(repr=False)

    def figure(self) -> Figure:
        """Draw each group's discoveries against time, and the fraction that is discovered against H.

        H is in bins of half a magnitude, and a bin with fewer than ten objects gets only a pale dot.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which is not registered with pyplot.

        Raises
        ------
        InputError
            If the forecast had no model.
        """
        from matplotlib import colormaps

        from pysso.forecasting.yields import H_EDGES_MAG, YEAR_DAYS
        from pysso.report.figures import new_figure

        if (yields := self._yields) is None:
            raise InputError("a forecast with no model has no figure")
        figure, (by_time, by_h) = new_figure(10, 4, 1, 2)
        n_days, h_mag = yields.by_day.shape[1], (H_EDGES_MAG[1:] + H_EDGES_MAG[:-1]) / 2
        unit, unit_days = ("years", YEAR_DAYS) if n_days > 2 * YEAR_DAYS else ("days", 1.0)
        for number, (name, row) in enumerate(yields.groups.items()):
            style = {"color": colormaps["tab10"](number % 10), "linestyle": "-" if number < 10 else "--"}
            so_far, n_objects = np.append(0, yields.by_day[row].cumsum()), yields.n_by_h[row]
            label = f"{name} ({so_far[-1]:,.{int(so_far[-1] < 100)}f} of {n_objects.sum():,.0f})"
            by_time.plot(np.arange(n_days + 1) / unit_days, so_far, label=label, **style)
            fraction = yields.found_by_h[row] / np.where(n_objects > 0, n_objects, np.nan)
            by_h.plot(h_mag, np.where(n_objects >= _MIN_JOINED, fraction, np.nan), marker=".", **style)
            by_h.plot(h_mag, fraction, ".", color=style["color"], alpha=0.3)
        if len(yields.groups) > 1:  # One group may outnumber another a thousandfold.
            by_time.set_yscale("symlog", linthresh=1, linscale=0.3)
            by_time.yaxis.set_major_formatter("{x:,.0f}")
        by_time.set(xlabel=f"{unit} from the first night", ylabel="expected discoveries", xlim=(0, n_days / unit_days))
        by_time.set_ylim(bottom=0)
        by_h.set(xlabel="H", ylabel="fraction discovered", ylim=(0, 1.02))
        figure.legend(loc="outside right upper", frameon=False)
        return figure
