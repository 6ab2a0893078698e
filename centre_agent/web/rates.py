"""How often each client may do something."""

import ipaddress
import threading
from collections.abc import Callable

from starlette.requests import Request

from protocol.times import SECOND

_MOST_CLIENTS = 50_000


class Rate:
    """So many in a burst, and then as many in each period."""

    def __init__(self, most: int, seconds: float, clock: Callable[[], int]) -> None:
        self._period, self._clock = round(seconds * SECOND), clock
        self._cost = self._period // most
        self._paid_until: dict[str, int] = {}  # the least recent first
        self._lock = threading.Lock()

    def admits(self, client: str) -> bool:
        now = self._clock()
        with self._lock:
            # The clock may have stepped back.
            until = min(max(self._paid_until.pop(client, now), now), now + self._period)
            is_admitted = until + self._cost <= now + self._period
            self._paid_until[client] = until + self._cost * is_admitted
            if len(self._paid_until) > _MOST_CLIENTS:
                del self._paid_until[next(iter(self._paid_until))]
        return is_admitted

    def refund(self, client: str) -> None:
        with self._lock:
            if client in self._paid_until:
                self._paid_until[client] -= self._cost


def client_of(request: Request) -> str:
    """Its address; or in IPv6, where anyone has billions, its network."""
    host = request.client.host if request.client else ""
    try:
        address = ipaddress.IPv6Address(host)
    except ValueError:
        return host[:64]
    return str(address.ipv4_mapped or ipaddress.IPv6Network((int(address), 64), strict=False))
