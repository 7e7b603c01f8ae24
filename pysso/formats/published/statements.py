"""The lines of a survey folder's small text files, each of which can report a fault with its file and number."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from pysso.errors import InputError
from pysso.formats.tables.table import quoted
from pysso.formats.tables.text import TextFile

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.IGNORECASE | re.ASCII)


class StatedLine(NamedTuple):
    """A line that is not blank, without its comment."""

    location: str
    text: str

    def fault(self, why: str) -> InputError:
        """Return an error, for the caller to raise. `why` completes a sentence about the line."""
        return InputError(f"{self.location}: {quoted(self.text)} {why}")

    def require(self, is_right: bool, why: str) -> None:
        """Raise the line's `fault` unless it `is_right`."""
        if not is_right:
            raise self.fault(why)

    def numbers(self, words: Sequence[str], count: int, what: str) -> list[float]:
        """Return some of its words as numbers, which may be Fortran's `0.5d0`. `what` names the `count` of them."""
        self.require(len(words) == count, f"has {len(words)} values where {count} are needed: {what}")
        numbers = [float(word.lower().replace("d", "e")) if _NUMBER.fullmatch(word) else math.nan for word in words]
        for word, number in zip(words, numbers, strict=True):
            self.require(math.isfinite(number), f"has {quoted(word)} where a number is needed, for {what}")
        return numbers


def stated_lines(path: Path) -> Iterator[StatedLine]:
    """Yield the lines of a file that hold more than a comment, which starts with `#` or `!`."""
    for number, line in enumerate(TextFile(path).lines(), 1):
        if text := " ".join(re.split("[#!]", line)[0].replace("−", "-").split()):
            yield StatedLine(f"{path}, line {number}", text)


def fortran_words(text: str) -> list[str]:
    """Split a list of values at blanks and commas, as Fortran does."""
    return text.replace(",", " ").split()
