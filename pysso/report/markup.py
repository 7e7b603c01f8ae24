"""Build HTML as a tree of elements, never by joining strings, so that a user's text is always escaped."""

import base64
import hashlib
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Self
from xml.etree.ElementTree import Element, tostring

from matplotlib.figure import Figure

from pysso._version import __version__
from pysso.formats.journals.columns import decimals_for_error

Child = Element | str | None


class Number(str):
    """A number that is already formatted as text. A table aligns it to the right, and sorts it by its `value`."""

    value: float | None

    def __new__(cls, text: str, value: float | None = None) -> Self:
        self = super().__new__(cls, text)
        self.value = value
        return self


def tag(name: str, /, *children: Child, **attributes: object) -> Element:
    """Return an HTML element with these children, which may be elements, text or None.

    In an attribute's name, a trailing `_` is dropped and any other becomes `-`: `class_`, `data_value`.
    """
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
    """Format a value by the format specification `form`, or as a dash if it is None or NaN."""
    return Number("–") if value is None or math.isnan(value) else Number(format(value, form), value)


def value_with_error(value: float, sigma: float) -> Number:
    """Format a value as "value ± sigma", rounded to the first one or two significant digits of sigma."""
    if not 0 < sigma < math.inf:
        return number(value, ".4g")
    decimals = decimals_for_error(sigma)
    return Number(f"{value:.{decimals}f} ± {sigma:.{decimals}f}", value)


def table(headings: Sequence[str], rows: Iterable[Sequence[Child]], *, sortable: bool = False) -> Element:
    """Return an HTML table, with columns of numbers aligned right. If `sortable`, clicking a heading sorts it."""
    rows = list(rows)
    kinds = ["number" if any(isinstance(row[k], Number) for row in rows) else "text" for k in range(len(headings))]

    def cell(name: str, content: Child, kind: str) -> Element:
        if sortable and isinstance(content, Number) and content.value is not None:
            return tag(name, content, class_=kind, data_value=content.value)
        return tag(name, content, class_=kind)

    def line(name: str, cells: Sequence[Child]) -> Element:
        return tag("tr", *(cell(name, content, kind) for content, kind in zip(cells, kinds, strict=True)))

    parts = tag("thead", line("th", headings)), tag("tbody", *(line("td", row) for row in rows))
    return tag("div", tag("table", *parts, **({"class_": "sortable"} if sortable else {})), class_="scroll")


def tiles(facts: Mapping[str, str]) -> Element:
    """Return a row of boxes that each show one headline value above its name."""
    return tag("div", *(tag("div", tag("b", value), name) for name, value in facts.items()), class_="tiles")


def picture(figure: Figure, caption: str, dpi: int = 130) -> Element:
    """Return a figure as an embedded PNG image with its caption."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    source = f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    return tag("figure", tag("img", src=source, alt=caption.split(". ")[0]), tag("figcaption", caption))


def notice(*children: Child) -> Element:
    """Return a highlighted paragraph."""
    return tag("p", *children, class_="notice")


def document(mark: str, title: str, seed: int, *children: Child) -> str:
    """Return a whole HTML page with these children, the style sheet, and a footer of the version, seed and time.

    `mark` is a comment by which pysso later recognises the file. The page's content security policy lets a browser
    load nothing from outside, and run only the script that sorts tables.
    """
    style, script = (Path(__file__).with_name(name).read_text(encoding="utf-8") for name in ("style.css", "sort.js"))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("title", f"pysso: {title}"),
        tag("style", style),
    )
    footer = tag("footer", f"pysso {__version__}, seed {seed}, {datetime.now(UTC):%Y-%m-%d %H:%M} UTC")
    page = tag("html", head, tag("body", *children, footer, tag("script", script)), lang="en")
    return f"<!doctype html>\n{mark}\n{tostring(page, 'unicode', method='html')}\n"
