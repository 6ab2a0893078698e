"""Reads a TOML file into frozen dataclasses, and names any mistake in one line.

A field may be bool, int, float, str, a Literal, another dataclass, `list[X]`, `dict[str, X]` or
`X | None`. `Annotated[X, check]` passes the value through `check`, which returns what to keep or
raises ValueError. A dataclass's `__post_init__` may raise ValueError too. The file may write a
field's name in any letter case.
"""

import copy
import dataclasses
import difflib
import math
import types
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from protocol.errors import FormatError, NewerVersionError, UsageError
from protocol.host.toml import read_toml
from protocol.text import UNKNOWN_LETTER, UNKNOWN_LETTERS

T = TypeVar("T")

_KINDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    list: "a list",
    dict: "a table",
}


def load_settings(kind: type[T], path: Path, changes: dict[str, Any] | None = None) -> T:
    """`changes` are laid over the file, by dotted name. A number picks a table of a list."""
    try:
        table = read_toml(path)
        _check_version(kind, table)
        for name, value in (changes or {}).items():
            _put(table, name, value)
        return settings_from(kind, table)
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}") from None
    except FormatError as error:
        raise UsageError(f"{path}: {error}") from None
    except UsageError as error:
        raise UsageError(str(error) if changes else f"{path}: {error}") from None


def settings_from(kind: type[T], table: dict[str, Any], name: str = "") -> T:
    """Build `kind` from a parsed table, which is called `name` in messages."""
    result: T = _convert(kind, table, name)
    return result


def between(low: float, high: float = math.inf) -> Callable[[float], float]:
    """A check for `Annotated`: the value lies from `low` to `high`."""

    def check(value: float) -> float:
        if not low <= value <= high:
            least, most, given = (f"{number:.12g}" for number in (low, high, value))
            limits = f"at least {least}" if high == math.inf else f"from {least} to {most}"
            raise ValueError(f"must be {limits}, not {given}")
        return value

    return check


def _check_version(kind: Any, table: dict[str, Any]) -> None:
    """Before all else, since a later version's settings would only seem misspelt."""
    found, known = table.get(_as_written("version", table)), getattr(kind, "version", None)
    if known and type(found) is int and found > known:
        raise NewerVersionError("its settings are of version", found, known)


def _put(table: Any, name: str, value: Any) -> None:
    parts = name.split(".")
    for depth, part in enumerate(parts, 1):
        key: str | int = part
        if isinstance(table, list) and part.isdecimal() and 1 <= int(part) <= len(table):
            key = int(part) - 1
        elif not isinstance(table, dict):
            raise UsageError(f"there is no setting {'.'.join(parts[:depth])}")
        else:
            key = _as_written(part, table)
        if depth == len(parts):
            table[key] = copy.deepcopy(value)
        else:
            table = table.setdefault(key, {}) if isinstance(table, dict) else table[key]


def _as_written(name: str, table: dict[str, Any]) -> str:
    alike = (key for key in table if key.lower() == name.lower())
    return name if name in table else next(alike, name)


def _convert(hint: Any, value: Any, name: str) -> Any:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is Annotated:
        return _checked(lambda: arguments[1](_convert(arguments[0], value, name)), name)
    if origin in (Union, types.UnionType):
        return _convert(arguments[0], value, name)  # TOML has no way to say None
    if origin is Literal:
        given = value.strip().lower() if isinstance(value, str) else value
        choice = next(
            (a for a in arguments if given == (a.lower() if isinstance(a, str) else a)), None
        )
        if choice is None:
            raise UsageError(f"{name} must be {' or '.join(map(repr, arguments))}, not {value!r}")
        return choice
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        return _build(hint, _expect(dict, value, name), name)
    if origin is list:
        items = enumerate(_expect(list, value, name), 1)
        return [_convert(arguments[0], item, f"{name}[{number}]") for number, item in items]
    if origin is dict:
        entries = _expect(dict, value, name).items()
        return {key: _convert(arguments[1], item, f"{name}.{key}") for key, item in entries}
    return value if hint is Any else _expect(hint, value, name)


def _expect(kind: type, value: Any, name: str) -> Any:
    if type(value) is int and value.bit_length() > 64:
        raise UsageError(f"{name} is too large a number")
    if kind is float and type(value) is int:
        return float(value)
    if type(value) is not kind:
        raise UsageError(f"{name} must be {_KINDS[kind]}, not {value!r}")
    if isinstance(value, str) and UNKNOWN_LETTER in value:
        raise UsageError(f"{name} has {UNKNOWN_LETTERS}")
    return value


def _build(kind: Any, written: dict[str, Any], name: str) -> Any:
    prefix = f"{name}." if name else ""
    hints = get_type_hints(kind, include_extras=True)
    fields = {field.name: field for field in dataclasses.fields(kind)}
    table: dict[str, Any] = {}
    for spelling, value in written.items():
        if (key := spelling.lower() if spelling.lower() in fields else spelling) in table:
            raise UsageError(f"the setting {prefix}{key} is there twice, in different letter case")
        table[key] = value
    if unknown := [key for key in table if key not in fields]:
        raise UsageError(f"unknown setting {prefix}{unknown[0]}; {suggest(unknown[0], fields)}")
    for key, field in fields.items():
        if key not in table and field.default is field.default_factory is dataclasses.MISSING:
            raise UsageError(f"the setting {prefix}{key} is missing")
    values = {key: _convert(hints[key], value, prefix + key) for key, value in table.items()}
    return _checked(lambda: kind(**values), name)


def _checked(make: Callable[[], Any], name: str) -> Any:
    try:
        return make()
    except (ValueError, FormatError) as error:
        raise UsageError(f"{name}: {error}" if name else str(error)) from None


def suggest(word: str, known: Iterable[str]) -> str:
    """What to offer for a `word` that is none of `known`."""
    choices = list(known)
    close = difflib.get_close_matches(word.lower(), choices, n=1)
    return f"did you mean {close[0]}?" if close else f"choose from {', '.join(choices)}"
