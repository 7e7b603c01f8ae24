"""Read the model and output files of the OSSOS survey simulator, whose comments hold the epoch, colours and header."""

import re
from collections.abc import Iterator
from itertools import islice, takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysso.errors import InputError, warn
from pysso.formats.orbits.states import find_columns
from pysso.formats.tables import limits, values
from pysso.formats.tables.lines import LineNumbers, Lines, read_lines
from pysso.formats.tables.table import Source, UserTable, quoted, source_of, split_unit
from pysso.formats.tables.text import TextFile
from pysso.runtime.types import Floats

MODEL_BAND = "x"
"""The simulator's name for the band of H, from which it measures every colour."""

_COLUMNS = ["a", "e", "i", "node", "peri", "M", "H"]
_BANDS = "grizuVBRI"
_EPOCH = r'(?i)#\s*epoch\s+of\s+elements\s*:\s*M?JD\s*=\s*(?P<value>[^\s";]*[^\s",;]|)'
_COLOURS = r"(?i)#\s*colou?rs\s*=(?P<value>.*)"
_NEPTUNE = r"(?i)#\s*longitude\s+of\s+neptune\s*:\s*lambdaN\s*=\s*(?P<value>[-+]?\d+\.?\d*)"
_COLOURS_COLUMN = "# Colors"
_COMPONENT_INDEX = 8
"""A model's component is named after the elements, H and the distance. The j and k of a resonance may follow it."""
_OUTPUT = "# flag: >0: detected"
_WORD = re.compile(r"[^\s,(\[]+(?:\s?[(\[][^()\[\]]*[)\]])?")


def _is_comment(line: str) -> bool:
    """Return whether a line is blank or starts with `#`."""
    return line.lstrip()[:1] in ("#", "")


def recognises(start: str) -> bool:
    """Return whether the start of a text file has the simulator's comments, and no header line outside them."""
    first_row = next((line for line in start.splitlines() if not _is_comment(line)), "0")
    return bool(re.search(_EPOCH, start) or _OUTPUT in start) and not re.search(
        r"^\s*\"?[A-Za-z]|[;,]\s*[-\d.]", first_row
    )


def _parse_header(comment: str, name: str) -> dict[str, int] | None:
    """Return the index of each needed column by its name, or None if this comment is not a header line."""
    words = _WORD.findall(re.sub(r"^[\s#]*(\w+\s*:)?", "", comment))
    named = Source(name, list(dict.fromkeys(words)), lambda _: [])
    if "=" in comment or not named.find("e", "ecc"):
        return None
    found = {role: word for role, word in find_columns(named).items() if role in (*_COLUMNS, "q", "tp")}
    if not ({"e", "i"} <= set(found) and {"a", "q"} & set(found)):
        return None
    for role, aliases in {"H": ("H", "H_int", "H_r", "H_g"), "id": ("Name", "id"), "epoch": ("epoch",)}.items():
        if word := named.find(*aliases):
            found[role] = word
    indices = {role: words.index(word) for role, word in found.items()}
    if all(role in indices for role in _COLUMNS) and "id" not in indices:
        first = indices["a"]
        if [indices[role] - first for role in _COLUMNS] == list(range(len(_COLUMNS))) and first == min(
            indices.values()
        ):
            indices = {role: index - first for role, index in indices.items()}  # Words of prose came before the names.
    columns = {found[role]: index for role, index in indices.items()}
    if all(indices.get(role, index) == index for index, role in enumerate(_COLUMNS)) and "tp" not in indices:
        unknown = {role: at for at, role in enumerate(_COLUMNS) if role not in indices and at not in indices.values()}
        if len(words) >= len(_COLUMNS) and unknown:
            taken = ", ".join(f"{quoted(words[index])} as {role}" for role, index in unknown.items())
            warn(f"{name}: the simulator's order of columns is used, with {taken}")
            columns |= unknown
    return columns


def _latest_comment_values(lines: Lines, pattern: str, before: str | None) -> pa.Array:
    """Return for each line the value in the latest comment that matches `pattern`, or `before` if there is none yet.

    Models that were joined end to end have several such comments.
    """
    stated = pc.struct_field(pc.extract_regex(lines.texts, pattern), "value")
    choices = pa.concat_arrays([pa.array([before], pa.string()), stated.drop_null()])
    return choices.take(np.cumsum(values.flags(stated.is_valid())))


def _label_columns(comments: list[str], first_row: str, indices: dict[str, int]) -> list[str]:
    """Return which of `comp` and `resonance` a model has, judging by its header and its first row."""
    words = first_row.split()[_COMPONENT_INDEX:]
    if sorted(indices.values()) != list(range(len(_COLUMNS))) or not words or not words[0][0].isalpha():
        return []
    return ["comp", "resonance"][: 1 + any(re.search(r"\scomp\w*\s+j\s+k\b", line) for line in comments)]


def _labels(fields: pa.Array, columns: list[str]) -> dict[str, pa.Array]:
    """Return those columns from the rows' lists of words, with null where a row lacks one."""

    def words(index: int) -> pa.Array:
        offsets = np.asarray(fields.offsets)
        return fields.values.take(pa.array(offsets[:-1] + index, mask=np.diff(offsets) <= index))

    labels = {"comp": words(_COMPONENT_INDEX)} if "comp" in columns else {}
    if "resonance" in columns:
        ratios = pc.binary_join_element_wise(words(_COMPONENT_INDEX + 1), words(_COMPONENT_INDEX + 2), ":")
        labels["resonance"] = pc.if_else(values.matches(ratios, r"^[1-9]\d*:[1-9]\d*$"), ratios, None)
    return labels


def open_ossos(file: TextFile, name: str) -> Source:
    """Open an OSSOS simulator file. The epoch and colours in its comments become columns.

    Without a header line, the columns are taken as `a e i node peri M H`. A model's component and resonance become
    the columns `comp` and `resonance`.
    """
    comments = list(islice(takewhile(_is_comment, file.lines()), limits.LINES_ABOVE_HEADER))
    headers = (header for comment in reversed(comments) if (header := _parse_header(comment, name)))
    indices = next(headers, {column: index for index, column in enumerate(_COLUMNS)})
    patterns = {"epoch_mjd_tdb": _EPOCH, _COLOURS_COLUMN: _COLOURS}
    patterns = {column: pattern for column, pattern in patterns.items() if re.search(pattern, "\n".join(comments))}
    if any(split_unit(column)[0].lower() == "epoch" for column in indices):
        patterns.pop("epoch_mjd_tdb", None)
    if any(_OUTPUT in line or re.search(r"\bm_?rand\b", line) for line in comments):
        warn(f"{name}: lists what the OSSOS simulator detected, so it is a biased sample of its model")
    labels = _label_columns(comments, next(islice(file.lines(), len(comments), None), ""), indices)
    line_numbers = LineNumbers()

    def read(columns: list[str]) -> Iterator[pa.Table]:
        line_numbers.parts.clear()
        latest: dict[str, str | None] = dict.fromkeys(patterns)
        for lines in filter(len, read_lines(file, name)):
            is_row = ~lines.match(r"^\s*#")
            later = lines[~is_row & (lines.numbers > len(comments)) & lines.match(r"\se\s")]
            is_alike = [_parse_header(text, name) in (None, indices) for text in later.texts.to_pylist()]
            later.check(np.array(is_alike, bool), "names other columns than the file began with")
            stated = {
                column: _latest_comment_values(lines, pattern, latest[column]) for column, pattern in patterns.items()
            }
            latest = {column: texts[-1].as_py() for column, texts in stated.items()}
            lines = lines[is_row]
            fields = pc.utf8_split_whitespace(pc.utf8_ltrim_whitespace(lines.texts))
            lines.check(
                np.asarray(pc.list_value_length(fields)) > max(indices.values()),
                f"has too few values for {' '.join(sorted(indices, key=indices.__getitem__))}",
            )
            line_numbers.parts.append(lines.numbers)
            table = {column: pc.list_element(fields, index) for column, index in indices.items()}
            table |= _labels(fields, columns)
            yield pa.table(table | {column: texts.filter(is_row) for column, texts in stated.items()}).select(columns)

    return Source(name, [*indices, *labels, *patterns], read, comments=comments, layout="ossos", line_of=line_numbers)


def _comment_value(source: Source, pattern: str) -> str | None:
    """Return the value in the last comment above the header that matches `pattern`, or None."""
    return next((match["value"] for line in reversed(source.comments) if (match := re.search(pattern, line))), None)


def epoch_mjd(source: Source) -> float | None:
    """Return the MJD in a table's `# Epoch of elements` comment, or None if it has none."""
    if (text := _comment_value(source, _EPOCH)) is None:
        return None
    table = source_of(source.name, pa.table({"Epoch of elements": [text]})).whole()
    return float(table.times_mjd("Epoch of elements", numeric=True)[0][0])


def neptune_longitude_deg(source: Source) -> float | None:
    """Return the mean longitude that a model's `# Longitude of Neptune` comment gives in radians, or None."""
    return None if (text := _comment_value(source, _NEPTUNE)) is None else float(np.degrees(float(text)))


def read_colours(table: UserTable) -> dict[str, Floats]:
    """Return, by band, each row's magnitude in that band less that in the band of H, from the `# Colors` comments.

    The result is empty if the file lists no colours.
    """
    if _COLOURS_COLUMN in table.source.columns:
        texts = table.arrow[_COLOURS_COLUMN].combine_chunks().dictionary_encode()
        lists, rows = texts.dictionary.to_pylist(), np.asarray(texts.indices, int)
    elif (text := _comment_value(table.source, _COLOURS)) is not None:
        lists, rows = [text], np.zeros(len(table), int)
    else:
        return {}
    by_list = np.full((len(lists), len(_BANDS)), np.nan)
    for numbers, text in zip(by_list, lists, strict=True):
        # Some versions write them as a Python list of strings.
        words = re.findall(r"""[^\s'";\[\]]+""", re.sub(r"(?<!\d),|,(?!\d)", " ", text))[: len(_BANDS)]
        numbers[: len(words)] = values.parse_numbers(pa.array(words, pa.string()), table.source.decimal_comma)
        if not (words and (np.abs(numbers[: len(words)]) < 10).all()):
            raise InputError(f"{table.source.name}: {quoted(text.strip())} is not a list of colours, for {_BANDS}")
    return dict(zip(_BANDS, by_list[rows].T, strict=True))


def h_bands(listed: dict[str, Floats]) -> pa.Array:
    """Return the band of each row's H: the first whose colour in `listed` is zero, or else `MODEL_BAND`."""
    is_zero = np.array([*(colour == 0 for colour in listed.values()), np.ones(len(listed["g"]), bool)])
    return pa.array([*listed, MODEL_BAND]).take(is_zero.argmax(axis=0))
