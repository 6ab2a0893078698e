"""What all of the station's calls share."""

import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from protocol.messages import Configure
from protocol.session import Nonces
from station_agent.buffer.buffer import Buffer
from station_agent.notices import Noticeboard


@dataclass
class CallContext:
    buffer: Buffer
    key: bytes
    board: Noticeboard
    status: Callable[[], dict[str, Any]]
    log_tail: Callable[[int], list[str]]
    configure: Callable[[Configure, bool], dict[str, Any]]  # and if in its own call
    live_seconds: float = 2.0
    owes_call: Callable[[], bool] = lambda: False  # for a centre to confirm new settings
    clock: Callable[[], int] = time.time_ns
    nonces: Nonces = secrets.token_bytes

    calls: int = 0
    last_call: str | None = None
    contact_at: float | None = None  # monotonic: the last request from a centre
