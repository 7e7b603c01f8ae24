"""Builds settings from a preset, a TOML file and `KEY=VALUE` pairs."""

import difflib
import json
import os
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic.fields import FieldInfo

from pysso.errors import SettingsError
from pysso.settings import PAPER, SOLAR_SYSTEM, Settings
from pysso.settings.base import Section

PRESETS: dict[str, Mapping[str, object]] = {"default": {}, "paper": PAPER, "solar-system": SOLAR_SYSTEM}


class CommandLineText(str):
    """A value as it was typed on the command line, which has yet to be converted to its setting's type."""


def setting_fields() -> dict[str, FieldInfo]:
    """Return the pydantic field of every setting, keyed by its dotted name."""
    fields: dict[str, FieldInfo] = {}
    for name, field in Settings.model_fields.items():
        if isinstance(field.default, Section):
            fields |= {f"{name}.{key}": inner for key, inner in type(field.default).model_fields.items()}
        else:
            fields[name] = field
    return fields


def build_settings(
    preset: str = "default", config: str | os.PathLike[str] | None = None, overrides: Mapping[str, object] | None = None
) -> Settings:
    """Return the settings of a preset, changed first by the TOML file `config` and then by `overrides`."""
    if preset not in PRESETS:
        raise SettingsError(f"there is no preset {preset!r}; the presets are {', '.join(PRESETS)}")
    from_file = _read_config(Path(config)) if config is not None else {}
    return with_overrides(Settings(), {**PRESETS[preset], **from_file, **_flatten(overrides or {}, Path.cwd())})


def with_overrides(settings: Settings, overrides: Mapping[str, object]) -> Settings:
    """Return a copy of the settings with some changed. Keys are dotted, or nested as in a TOML file.

    Raise `SettingsError` for an unknown key or an invalid value.
    """
    values, fields = settings.model_dump(), setting_fields()
    for key, value in _flatten(overrides, Path.cwd()).items():
        *parents, leaf = key.split(".")
        section = values
        for parent in parents:
            section = section[parent]
        section[leaf] = _parse_value(value, fields.get(key)) if isinstance(value, CommandLineText) else value
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        raise SettingsError("; ".join(_error_message(problem) for problem in error.errors())) from None


def parse_assignments(assignments: Iterable[str]) -> dict[str, object]:
    """Return the overrides that the `KEY=VALUE` arguments of `--set` stand for. The values are left as text."""
    overrides: dict[str, object] = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise SettingsError(f"--set takes KEY=VALUE, not {assignment!r}")
        overrides[key.strip()] = CommandLineText(value.strip())
    return overrides


def _read_config(path: Path) -> dict[str, object]:
    """Return a TOML file's settings by dotted key. File names in it are relative to its own folder."""
    try:
        return _flatten(tomllib.loads(path.read_text(encoding="utf-8-sig")), path.absolute().parent)
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        raise SettingsError(f"{path} is not valid TOML, which must be saved as UTF-8") from None
    except ValueError as error:
        raise SettingsError(f"{path} is not valid TOML: {error}") from None
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None


def _flatten(overrides: Mapping[str, object], folder: Path, prefix: str = "") -> dict[str, object]:
    """Flatten nested settings to dotted keys, and raise `SettingsError` for an unknown key.

    File names are made absolute, starting from `folder`, so that a run from another folder finds them.
    """
    fields, flat = setting_fields(), {}
    for name, value in overrides.items():
        key = prefix + name
        parent = fields.get(key.rpartition(".")[0])
        if key in fields or (parent is not None and isinstance(parent.default, dict)):
            if key.endswith(("_file", ".file", "_folder")) and isinstance(value, str | os.PathLike):
                unset = isinstance(value, CommandLineText) and value.lower() in ("", "none", "null")
                value = None if unset else str(folder / Path(value).expanduser())
            flat[key] = value
        elif isinstance(value, Mapping):
            flat |= _flatten(value, folder, f"{key}.")
        else:
            similar = [known for known in fields if known.endswith(f".{key}")] or difflib.get_close_matches(key, fields)
            raise SettingsError(f"there is no setting {key!r}" + (f"; did you mean {similar[0]}?" if similar else ""))
    return flat


def _parse_value(text: str, field: FieldInfo | None) -> object:
    """Convert a value from the command line to None, a list, or a JSON or TOML value, as its setting's type allows.

    Any other text is returned unchanged, for pydantic to validate.
    """
    annotation = str(field.annotation) if field else ""
    if text.lower() in ("none", "null") and "None" in annotation:
        return None
    if ("tuple[" in annotation or "list[" in annotation) and not text.startswith("["):
        return [item.strip() for item in text.split(",") if item.strip()]
    if field and isinstance(field.default, str) and not text.startswith(('"', "'")):
        return str(text)
    with suppress(ValueError):
        return json.loads(text)
    with suppress(ValueError):
        return tomllib.loads(f"value = {text}")["value"]
    return str(text)


def _error_message(problem: Mapping[str, Any]) -> str:
    """Turn one of pydantic's validation errors into a message that names the setting."""
    key, reason = ".".join(map(str, problem["loc"])), problem["msg"].removeprefix("Value error, ")
    reason = reason[0].lower() + reason[1:]
    if isinstance(problem["input"], dict):
        return f"settings {key}: {reason}" if key else reason
    return f"setting {key} cannot be {problem['input']!r}: {reason}"
