"""A TOML file as an editor saved it, within limits, with the likely cause of a syntax error."""

import re
import tomllib
from pathlib import Path
from typing import Any

from protocol.errors import FormatError
from protocol.host.reading import read_file
from protocol.text import UNKNOWN_LETTER, UNKNOWN_LETTERS, read_lines

_MOST_BYTES = 1_000_000
_DEEPEST = 32
# tomllib's memory grows with the square of a key's parts, so these are refused before it runs.
_LONG_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\]|\\.)*+"|'[^']*+')[ \t]*+){{{_DEEPEST}}}"""
)
_CAUSES = {
    UNKNOWN_LETTER: UNKNOWN_LETTERS,
    "[\xa0\u3000]": "a no-break or full-width space; type an ordinary one",
    "[\u2018\u2019\u201c\u201d]": "curly quotation marks; type straight ones",
    "[\uff01-\uff5e]": "full-width letters; type ordinary ones",
    r"= *[-+]?\d+,\d": "a decimal comma; write a point",
    r'"[A-Za-z]:\\': "backslashes in double quotes; use single quotes",
}


def read_toml(path: Path) -> dict[str, Any]:
    lines = read_lines(read_file(path, _MOST_BYTES))
    try:
        if not any(map(_LONG_KEY.search, lines)):
            table = tomllib.loads("\n".join(lines))
            if _depth(table) <= _DEEPEST:
                return table
    except RecursionError:
        pass
    except tomllib.TOMLDecodeError as error:
        raise FormatError(f"not valid TOML: {error}{_cause(str(error), lines)}") from None
    except ValueError:
        raise FormatError("a number has thousands of digits") from None
    raise FormatError(f"it is nested over {_DEEPEST} deep")


def _depth(value: Any) -> int:
    if not isinstance(value, dict | list):
        return 0
    return 1 + max(map(_depth, value.values() if isinstance(value, dict) else value), default=0)


def _cause(message: str, lines: list[str]) -> str:
    place = re.search(r"at line (\d+)", message)
    line = lines[int(place[1]) - 1 if place else -1].partition("#")[0]
    causes = (cause for sign, cause in _CAUSES.items() if re.search(sign, line))
    return next((f"; that line has {cause}" for cause in causes), "")
