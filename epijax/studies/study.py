"""Study files: the data, settings and published figures of one study, in TOML."""

import codecs
import inspect
import tomllib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from epijax.errors import InputError, suggest, user_path

_KEY_TYPES = {"model": str, "title": str, "data": dict, "settings": dict, "published": dict}
_LARGEST_FILE = 10_000_000


@dataclass(frozen=True)
class Study:
    """`data` holds options of the model's reader, `settings` of its `fit`; `published` is free in form."""

    model: str
    title: str = ""
    data: Mapping[str, Any] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    published: Mapping[str, Any] = field(default_factory=dict)
    path: Path | None = None


def read_study(path: str | PathLike[str]) -> Study:
    """Read a study file. A file named under [data] is looked for beside it first."""
    file = user_path(path)
    content = _parse(file)
    _check_keys(content, _KEY_TYPES, f"{file}")
    for key, value in content.items():
        if not isinstance(value, _KEY_TYPES[key]):
            form = f'{key} = "text"' if _KEY_TYPES[key] is str else f"a table headed [{key}]"
            raise InputError(f"In {file}, {key} is {value!r}; write it as {form}.")
    if "model" not in content:
        raise InputError(f'{file} does not name its model. Start it with a line such as model = "trend".')
    data = {key: _beside(file.parent, key, value) for key, value in content.get("data", {}).items()}
    return Study(**{**content, "data": data}, path=file)


def options_for(function: Callable[..., Any], study: Study, table: str, **given: Any) -> dict[str, Any]:
    """The study's [data] or [settings], checked against `function`, under the given values not None."""
    options = getattr(study, table)
    # A fit's data are its positional arguments, and are no setting.
    valid = [
        name
        for name, one in inspect.signature(function).parameters.items()
        if table == "data" or one.kind == one.KEYWORD_ONLY
    ]
    _check_keys(options, valid, f"[{table}] of {study.path}")
    return {**options, **{name: value for name, value in given.items() if value is not None}}


def _parse(file: Path) -> dict[str, Any]:
    try:
        if file.stat().st_size > _LARGEST_FILE:
            raise InputError(f"{file} is over 10 MB, so it is no study file. Name a TOML file.")
        raw = file.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the study file {file}: {error.strerror}. Check the path.") from error
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return tomllib.loads(raw.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except UnicodeDecodeError as error:
        raise InputError(f"{file} is not UTF-8 text. Save it as UTF-8.") from error
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{file} is not valid TOML: {error}. Correct that line.") from error


def _check_keys(given: Iterable[str], valid: Iterable[str], where: str) -> None:
    for key in given:
        if key not in valid:
            raise InputError(f"Unknown key {key!r} in {where}. {suggest(key, valid)}")


def _beside(folder: Path, key: str, value: Any) -> Any:
    if isinstance(value, list):
        return [_beside(folder, key, item) for item in value]
    names_a_file = isinstance(value, str) and key not in ("locations", "decimal") and "." in value and len(value) < 255
    return str(folder / value) if names_a_file and (folder / value).is_file() else value
