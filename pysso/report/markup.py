"""The page is built as a tree, never by joining strings, so that users' text can only be text."""

import base64
import io
import math
from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element

from matplotlib.figure import Figure

Child = Element | str | None


class Number(str):
    """A figure that is already formatted, and is set flush right in a table."""


def tag(name: str, /, *children: Child, **attributes: object) -> Element:
    """An element. In an attribute's name, `_` stands for `-`, or for nothing at the end."""
    element = Element(name, {key.rstrip("_").replace("_", "-"): str(value) for key, value in attributes.items()})
    for child in children:
        if isinstance(child, Element):
            element.append(child)
        elif child and len(element):
            element[-1].tail = (element[-1].tail or "") + child
        elif child:
            element.text = (element.text or "") + child
    return element


def number(value: float | None, form: str = ",.0f") -> Number:
    return Number("–" if value is None or math.isnan(value) else format(value, form))


def measured(value: float, sigma: float) -> Number:
    """A value with its error, to the error's first digit or two."""
    if not 0 < sigma < math.inf:
        return number(value, ".4g")
    places = min(max(-math.floor(math.log10(sigma / 2)), 0), 5)
    return Number(f"{value:.{places}f} ± {sigma:.{places}f}")


def table(headings: Sequence[str], rows: Iterable[Sequence[Child]]) -> Element:
    rows = list(rows)
    kinds = ["number" if any(isinstance(row[k], Number) for row in rows) else "text" for k in range(len(headings))]

    def line(name: str, cells: Sequence[Child]) -> Element:
        return tag("tr", *(tag(name, cell, class_=kind) for cell, kind in zip(cells, kinds, strict=True)))

    body = tag("tbody", *(line("td", row) for row in rows))
    return tag("div", tag("table", tag("thead", line("th", headings)), body), class_="scroll")


def picture(figure: Figure, caption: str) -> Element:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130)
    source = f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    return tag("figure", tag("img", src=source, alt=caption.split(". ")[0]), tag("figcaption", caption))


def notice(*children: Child) -> Element:
    return tag("p", *children, class_="notice")
