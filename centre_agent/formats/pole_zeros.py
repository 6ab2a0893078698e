"""SAC's pole-zero files: from metres of displacement to counts."""

import math
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from centre_agent.formats.response import Transfer
from protocol.errors import FormatError
from protocol.text import head_of, read_lines, with_points

_KEYWORD = re.compile(r"^[ \t]*+(ZEROS|POLES|CONSTANT)[ \t]++\S", re.I | re.M)
_COMMENT = re.compile(r"\*\s*([A-Z ]*[A-Z])\s*(?:\(.*\))?\s*:\s*(\S*)")
_NAME = re.compile(r"SAC_PZS_([^_]*)_([^_]+)_([^_]+)_([^_]*)")
_DOTTED = re.compile(r"(\w{0,2})\.(\w{1,5})\.([\w-]{0,2})\.(\w{3})\b")
_MOST = 100


@dataclass(frozen=True)
class Roots:
    """A Transfer by its zeros and poles, in radians a second."""

    zeros: list[complex]
    poles: list[complex]
    constant: float

    def __call__(self, hertz: Any) -> Any:
        s = 2j * math.pi * hertz
        above, below = (math.prod(s - x for x in roots) for roots in (self.zeros, self.poles))
        return self.constant * above / below + 0 * s


class PoleZeros(NamedTuple):
    header: dict[str, str]  # such as STATION and START
    transfer: Transfer


def is_pole_zeros(data: bytes) -> bool:
    return len(_KEYWORD.findall(head_of(data))) >= 2


def read_pole_zeros(data: bytes, file_name: str) -> list[PoleZeros]:
    """Each is named by its comments, or else by a file name such as SAC_PZs_NET_STA_CHA_LOC."""
    usual: dict[str, str] = {}
    for pattern, order in ((_DOTTED, "LOCATION CHANNEL"), (_NAME, "CHANNEL LOCATION")):
        if named := pattern.search(file_name.upper()):
            usual = dict(zip(f"NETWORK STATION {order}".split(), named.groups(), strict=True))
    found, header, roots, rows = [], dict(usual), dict[str, list[complex]](), list[complex]()
    filled = 0
    for number, line in enumerate(read_lines(data), 1):
        words = with_points(line.upper()).split()
        try:
            if comment := _COMMENT.match(" ".join(line.upper().split())[:200]):
                header[comment[1]] = comment[2]
            elif not words or words[0].startswith(("*", "#")):
                continue
            elif words[0] in ("ZEROS", "POLES"):  # those that are not listed are at the origin
                if not 0 <= (count := int(words[1])) <= _MOST:
                    raise FormatError(f"line {number}: a count must be from 0 to {_MOST}")
                rows = roots[words[0]] = [0j] * count
                filled = 0
            elif words[0] == "CONSTANT":
                if not ("STATION" in header and "CHANNEL" in header):
                    raise FormatError(
                        "no comment says which channel it is of; name it NET.STA.LOC.CHA.pz"
                    )
                found.append(PoleZeros(header, _transfer(roots, float(words[1]))))
                header, roots = dict(usual), {}
            elif found or roots or not words[0][0].isalpha():  # else it is a title
                rows[filled] = complex(float(words[0]), float(words[1]))
                filled += 1
        except (ValueError, IndexError):
            raise FormatError(
                f"line {number} is no count, pole, zero or constant that fits"
            ) from None
    if not found:
        raise FormatError("it has no CONSTANT")
    return found


def _transfer(roots: dict[str, list[complex]], constant: float) -> Transfer:
    if not (constant and math.isfinite(constant)):
        raise ValueError
    return Roots(roots.get("ZEROS", []), roots.get("POLES", []), constant)
