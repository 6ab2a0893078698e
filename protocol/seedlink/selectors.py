"""SeedLink's patterns for stations and streams, in the spellings of versions 3 and 4."""

import re
from fnmatch import fnmatchcase
from typing import NamedTuple

from protocol.streams import StreamId

_V3 = re.compile(r"(!?)(?:([A-Z0-9?*-]{1,2})\.?)??([A-Z0-9?*]{3})?(?:\.?([DECTLO?]))?")
_V4 = re.compile(r"(!?)([\w?*-]+)(?:\.([\w?*]{1,2}))?(?::(\w+))?")


class Selector(NamedTuple):
    is_negated: bool
    glob: str  # on LOC_B_S_SS
    is_for_data: bool = True

    @classmethod
    def v3(cls, text: str) -> "Selector":
        """`[!][LL]CCC[.T]`. Without a location, any will do."""
        if text in ("*", "*.D"):
            return cls(False, "*")
        if not (match := _V3.fullmatch(text)) or not any(match.groups()[1:]):
            raise ValueError(f"{text!r} is not a selector; write HHZ, HH?, 00.HH? or !LOG, say")
        negation, location, channel, kind = match.groups()
        location = "*" if location in (None, "??") else location.strip("-")
        return cls(
            bool(negation), "_".join([location, *(channel or "???")]), kind in (None, "D", "?")
        )

    @classmethod
    def v4(cls, text: str) -> "Selector":
        """`[!]LOC_B_S_SS[.FORMAT][:FILTER]`."""
        if not (match := _V4.fullmatch(text)):
            raise ValueError(f"{text!r} is not a selector")
        if match[4] not in (None, "NATIVE"):
            raise NotImplementedError(f"the filter {match[4]} is not supported")
        return cls(
            bool(match[1]), re.sub(r"\*+", "*", match[2]), fnmatchcase("2D", f"{match[3] or ''}*")
        )

    def matches(self, stream: StreamId) -> bool:
        name = "_".join([stream.location, *stream.channel]).upper()
        padded = name.replace("_", " _", 1) if len(stream.location) == 1 else name  # as records are
        return self.is_for_data and any(fnmatchcase(each, self.glob) for each in (name, padded))


def selects(selectors: list[Selector], stream: StreamId) -> bool:
    """With only negations, all else is wanted."""
    wanted = [selector for selector in selectors if not selector.is_negated]
    is_wanted = not wanted or any(selector.matches(stream) for selector in wanted)
    return is_wanted and not any(s.matches(stream) for s in selectors if s.is_negated)


def checked_selector(text: str) -> str:
    """As a user writes one, into the spelling of version 3."""
    selector = text.strip().upper().removesuffix(".D")
    selector = re.sub(r"^(!?[A-Z0-9])\.", r"\1?", selector)  # a location of one letter
    if not re.fullmatch(r"!?(?:[A-Z0-9?-]{2}\.?)?[A-Z0-9?]{3}", selector):
        raise ValueError(f"{text!r} is not a selector; write HHZ, HH?, 00.HH? or !LOG, say")
    return selector.replace(".", "")


def checked_stations(text: str) -> str:
    if not re.fullmatch(r"[A-Z0-9?*]{1,2}\.[A-Z0-9?*]{1,5}", code := text.strip().upper()):
        raise ValueError(f"{text!r} is not a station; write XX.HUT or XX.*, say")
    return code
