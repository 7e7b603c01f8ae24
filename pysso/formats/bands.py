"""Filters under their plain names, so that `Pr`, `r.00000` and `r_57` are all `r`."""

import re

import pyarrow as pa

UNKNOWN = "UNK"

# ADES puts the photometric system before or after the letter.
_ADES = re.compile(r"[PSL]([ugrizyw])|A([oc])|([UBVRI])[jc]")
_DECORATED = re.compile(r"(?:(?:SDSS|PS1|LSST|DES|ZTF)[-_ .]?)?([A-Za-z])(?:['′p]|P1|[._ ].*\d.*|[-_ ]band)?")
_HSC = re.compile(r"HSC-([GRIZY])2?")


def plain_band(name: str) -> str | None:
    if name == UNKNOWN:
        return None
    if match := _ADES.fullmatch(name) or _DECORATED.fullmatch(name):
        return next(letter for letter in match.groups() if letter)
    return match[1].lower() if (match := _HSC.fullmatch(name)) else name


def ades_band(band: str | None, obs_code: str) -> str:
    """The name under which ADES knows a station's filter."""
    system = {"F51": "P", "F52": "P", "X05": "L"}.get(obs_code, "")
    if band is None or not re.fullmatch(r"[A-Za-z0-9_]{1,3}", band):
        return UNKNOWN
    return system + band if band in {"P": list("grizyw"), "L": list("ugrizy"), "": []}[system] else band


def plain_bands(names: pa.Array) -> pa.Array:
    coded = names.dictionary_encode()
    return pa.array([plain_band(name) for name in coded.dictionary.to_pylist()], pa.string()).take(coded.indices)
