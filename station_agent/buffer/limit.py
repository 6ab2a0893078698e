"""How much a ring may hold."""

from __future__ import annotations

import re
from typing import NamedTuple

from protocol.times import DAY, HOUR, MINUTE, SECOND

_DURATIONS = {"second": SECOND, "minute": MINUTE, "hour": HOUR, "day": DAY}
_DURATIONS |= {"s": SECOND, "min": MINUTE, "h": HOUR, "d": DAY}
_SIZES = {"b": 1, "byte": 1, "kb": 10**3, "mb": 10**6, "gb": 10**9, "tb": 10**12}
_SIZES |= {"kib": 2**10, "mib": 2**20, "gib": 2**30, "tib": 2**40}
_LEAST_BYTES = 4096


class Limit(NamedTuple):
    """At least this much recorded time, or at most this many bytes.

    Time is the length of what is held, not its age, so a wrong clock cannot empty a ring.
    """

    amount: int
    in_bytes: bool

    @classmethod
    def parse(cls, text: str) -> Limit:
        match = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*([a-z]+?)s?\s*", text.lower())
        scale = match and (_DURATIONS | _SIZES).get(match[2])
        if not match or not scale:
            raise ValueError(f'{text!r} is not a size; write it like "30 days" or "500 MB"')
        limit = cls(round(float(match[1]) * scale), match[2] in _SIZES)
        if limit.amount < (_LEAST_BYTES if limit.in_bytes else SECOND):
            raise ValueError(f"{text!r} is too small; a ring takes at least 4 KiB or 1 second")
        return limit
