"""The station's status: one model, for the command line and for the centre."""

import json
import shutil
import time
from contextlib import suppress
from typing import Any

from protocol.host.files import write_atomically
from protocol.spans import SpanSet
from protocol.times import format_time
from station_agent.buffer.buffer import Buffer
from station_agent.buffer.ring import Ring
from station_agent.home import Home

_STATE = "state.json"


def overview(home: Home, buffer: Buffer, state: dict[str, Any]) -> dict[str, Any]:
    """`state` is what only the running agent knows."""
    return {
        "station": home.settings.station,
        "time": format_time(time.time_ns()),
        "buffer_bytes": sum(ring.size for ring in buffer.rings),
        "disk_free_bytes": shutil.disk_usage(home.path).free,
        **state,
    }


def describe(ring: Ring) -> dict[str, Any]:
    folds = ring.held().values()
    spans = SpanSet(span for spans in folds for span in spans)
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
    with suppress(OSError):  # the recorder reports a bad disk
        write_atomically(home.path / _STATE, json.dumps(state).encode())


def load_state(home: Home) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        return dict(json.loads((home.path / _STATE).read_bytes()))
    return {}
