"""The station's status: one model, for the command line and for the centre."""

import json
import shutil
import time
from contextlib import suppress
from typing import Any

from protocol.times import format_time
from station_agent.buffer.buffer import Buffer
from station_agent.buffer.ring import Ring
from station_agent.home import Home

_STATE = "state.json"
_STATE_SIZE = 4096


def overview(home: Home, buffer: Buffer, state: dict[str, Any]) -> dict[str, Any]:
    """`state` is what only the running agent knows."""
    return {
        "station": home.settings.station,
        "time": format_time(time.time_ns()),
        "buffer_bytes": buffer.size,
        "disk_free_bytes": shutil.disk_usage(home.path).free,
        **state,
    }


def describe(ring: Ring) -> dict[str, Any]:
    folds, spans = ring.held().values(), ring.coverage()
    return {
        "stream": str(ring.stream),
        "rate": float(ring.rate),
        "start": format_time(spans.extent.start) if spans else None,
        "end": format_time(spans.extent.end) if spans else None,
        "seconds": sum(fold.length for fold in folds) / 1e9,
        "gaps": max(len(spans) - 1, 0),
        "bytes": ring.size,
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
