"""How often each client may do something."""

import threading
from collections.abc import Callable

from starlette.requests import Request

from protocol.times import SECOND
from protocol.token_bucket import TokenBuckets, caller_of

_MOST_CLIENTS = 50_000


class Rate:
    """TokenBuckets for several threads, by the centre's clock."""

    def __init__(self, most: int, seconds: float, clock: Callable[[], int]) -> None:
        self._allowances, self._clock = TokenBuckets(most, seconds, _MOST_CLIENTS), clock
        self._lock = threading.Lock()

    def admits(self, client: str) -> bool:
        with self._lock:
            return self._allowances[client].admits(self._clock() / SECOND)

    def refund(self, client: str) -> None:
        with self._lock:
            self._allowances[client].spend(self._clock() / SECOND, -1)


def client_of(request: Request) -> str:
    return caller_of(request.client.host[:64] if request.client else "")
