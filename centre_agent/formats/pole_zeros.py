"""SAC's pole-zero files: from metres of displacement to counts."""

import math
import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from centre_agent.formats.response import Transfer, ground_motion
from protocol.errors import FormatError
from protocol.text import head_of, read_lines, with_points

_KEYWORD = re.compile(r"^[ \t]*+(ZEROS|POLES|CONSTANT)[ \t]++\S", re.I | re.M)
_COMMENT = re.compile(r"\*\s*([A-Z ]*[A-Z])\s*(?:\(.*\))?\s*:\s*(\S*)")
# The NEIC's files have no colons, and other names.
_NEIC_NAMES = {
    "COMPONENT": "CHANNEL",
    "EFFECTIVE": "START",
    "ENDDATE": "END",
    "RATE": "SAMPLE RATE",
}
_NEIC_KEYS = "|".join(["NETWORK", "STATION", "LOCATION", "INPUT UNIT", *_NEIC_NAMES])
_NEIC = re.compile(rf"\* ({_NEIC_KEYS})(?: \(HZ\))? (\S+(?: \d\d:\S+)?)")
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


@dataclass
class _Block:
    """One response. Its three keywords may come in any order."""

    header: dict[str, str]
    roots: dict[str, list[complex]] = field(default_factory=dict)
    constant: float | None = None

    def has(self, keyword: str) -> bool:
        return self.constant is not None if keyword == "CONSTANT" else keyword in self.roots

    def finished(self) -> PoleZeros:
        if self.constant is None:
            raise FormatError("it has no CONSTANT")
        if not ("STATION" in self.header and "CHANNEL" in self.header):
            raise FormatError("no comment says which channel it is of; name it NET.STA.LOC.CHA.pz")
        if not (motion := ground_motion(unit := self.header.get("INPUT UNIT") or "M")):
            raise FormatError(f"its INPUT UNIT, {unit}, is no ground motion")
        zeros = self.roots.get("ZEROS", []) + [0j] * motion[1]
        roots = Roots(zeros, self.roots.get("POLES", []), self.constant / motion[0])
        return PoleZeros(self.header, roots)


def is_pole_zeros(data: bytes) -> bool:
    return len(_KEYWORD.findall(head_of(data))) >= 2


def read_pole_zeros(data: bytes, file_name: str) -> list[PoleZeros]:
    """Each is named by its comments, or else by a file name such as SAC_PZs_NET_STA_CHA_LOC."""
    usual: dict[str, str] = {}
    for pattern, order in ((_DOTTED, "LOCATION CHANNEL"), (_NAME, "CHANNEL LOCATION")):
        if named := pattern.search(file_name.upper()):
            usual = dict(zip(f"NETWORK STATION {order}".split(), named.groups(), strict=True))
    blocks, header, rows, filled = list[_Block](), dict(usual), list[complex](), 0
    is_described = True  # by comments, since the last keyword
    for number, line in enumerate(read_lines(data), 1):
        words = with_points(line.upper()).split()
        try:
            if not words or words[0].startswith(("*", "#")):
                header |= (said := _comment(line))
                is_described |= "STATION" in said
            elif words[0] in ("ZEROS", "POLES", "CONSTANT"):
                if not blocks or blocks[-1].has(words[0]) or is_described:
                    blocks.append(_Block(header))
                    header, is_described = dict(usual), False
                rows, filled = _keyword(blocks[-1], words, number), 0
            elif blocks or not words[0][0].isalpha():  # else it is a title
                rows[filled] = complex(float(words[0]), float(words[1]))
                filled += 1
        except (ValueError, IndexError):
            raise FormatError(
                f"line {number} is no count, pole, zero or constant that fits"
            ) from None
    return [block.finished() for block in blocks or [_Block(header)]]


def _comment(line: str) -> dict[str, str]:
    text = " ".join(line.upper().split())[:200]
    if found := _COMMENT.match(text) or _NEIC.match(text):
        name = "SEED DIP" if text.startswith("* DIP (SEED)") else found[1]
        return {_NEIC_NAMES.get(name, name): found[2].replace(" ", "T")}
    return {}


def _keyword(block: _Block, words: list[str], number: int) -> list[complex]:
    """Returns the list that the next lines fill. Roots that are not listed are at the origin."""
    if words[0] == "CONSTANT":
        block.constant = float(words[1])
        if not (block.constant and math.isfinite(block.constant)):
            raise ValueError
        return []
    if not 0 <= (count := int(words[1])) <= _MOST:
        raise FormatError(f"line {number}: a count must be from 0 to {_MOST}")
    block.roots[words[0]] = [0j] * count
    return block.roots[words[0]]
