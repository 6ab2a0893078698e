"""What `status` shows: the buffer as it is on disk, and what the running agent has saved."""

import json
import os
from contextlib import suppress
from typing import Any

from protocol.times import SECOND, format_time
from station_agent.buffer.buffer import Buffer
from station_agent.buffer.stock import Stock
from station_agent.home import Home

_STATE = "state.json"
_STATE_SIZE = 4096


def overview(home: Home, buffer: Buffer) -> dict[str, Any]:
    """With the state that the agent last saved."""
    state = load_state(home)
    state |= {"station": home.settings.station, "buffer_bytes": buffer.size}
    if not os.access(home.path, os.W_OK):  # then the agent cannot have said so
        state["troubles"] = [*state.get("troubles", []), "the disk cannot be written from here"]
    return state


def describe(stock: Stock) -> dict[str, Any]:
    spans = stock.coverage()
    return {
        "stream": str(stock.stream),
        "rate": float(stock.rate),
        "start": format_time(spans.extent.start) if spans else None,
        "end": format_time(spans.extent.end) if spans else None,
        "seconds": sum(fold.length for fold in stock.held().values()) / SECOND,
        "gaps": max(len(spans) - 1, 0),
    }


def save_state(home: Home, state: dict[str, Any]) -> None:
    """Written over itself, which works on a full disk: that is when it is most needed."""
    with suppress(OSError):
        (home.path / _STATE).touch()
        with (home.path / _STATE).open("r+b") as file:
            file.write(json.dumps(state).encode().ljust(_STATE_SIZE))
            file.truncate()


def load_state(home: Home) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        return dict(json.loads((home.path / _STATE).read_bytes()))
    return {}
