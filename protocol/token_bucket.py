"""How often something may happen."""

import ipaddress
import math

_MOST_CALLERS = 10_000


class TokenBucket:
    """So many in a burst, and then as many in each period. `now` is monotonic seconds."""

    def __init__(self, most: int, seconds: float) -> None:
        self._most, self._rate = most, most / seconds
        self._spent, self._spent_at = 0.0, -math.inf

    def is_spent(self, now: float) -> bool:
        return self._owed(now) + 1 > self._most

    def spend(self, now: float, count: int = 1) -> None:
        self._spent, self._spent_at = self._owed(now) + count, now

    def admits(self, now: float) -> bool:
        """Spend one, if there is one left."""
        is_left = not self.is_spent(now)
        self.spend(now, int(is_left))  # a refusal notes the time too: a clock may step back
        return is_left

    def _owed(self, now: float) -> float:
        return max(self._spent - max(now - self._spent_at, 0) * self._rate, 0)


class TokenBuckets:
    """One for each caller. The least recent is forgotten, so that the table has a limit too."""

    def __init__(self, most: int, seconds: float, callers: int = _MOST_CALLERS) -> None:
        self._terms, self._callers = (most, seconds), callers
        self._known: dict[str, TokenBucket] = {}

    def __getitem__(self, caller: str) -> TokenBucket:
        self._known[caller] = self._known.pop(caller, TokenBucket(*self._terms))
        if len(self._known) > self._callers:
            del self._known[next(iter(self._known))]
        return self._known[caller]


def caller_of(host: str) -> str:
    """Its address; or in IPv6, where anyone has billions, its network."""
    try:
        address = ipaddress.IPv6Address(host)
    except ValueError:
        return host
    return str(address.ipv4_mapped or ipaddress.IPv6Network((int(address), 64), strict=False))
