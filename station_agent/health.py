"""The board's state: read from the system, recorded as slow channels, and watched for alarms."""

import glob
import logging
import math
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np

from protocol.segment import Segment
from protocol.streams import StreamId
from protocol.times import SECOND
from station_agent.config import HealthSettings
from station_agent.hostclock import clock_state
from station_agent.notices import Noticeboard

log = logging.getLogger(__name__)

RATE = Fraction(1, 100)
# Each reading's channel, and its counts per unit.
CHANNELS = {
    "volts": ("UEP", 1000),
    "celsius": ("UKI", 1000),
    "clock_quality": ("UCQ", 1),
    "disk_free_mb": ("UYD", 1),
    "restarts": ("UYR", 1),
    "samples_dropped": ("UYL", 1),
    "garbage_bytes": ("UYG", 1),
    "bad_packets": ("UYB", 1),
}
_ALARM_AFTER = 60.0  # seconds; a device that is slow to appear at boot is no alarm
_ALARM_AGAIN = 6 * 3600.0


def read_board(settings: HealthSettings, home: Path) -> dict[str, Any]:
    """What the system exposes. What it does not is left out."""
    readings: dict[str, Any] = {"clock_quality": clock_state().timing.percent}
    with suppress(OSError):
        readings["disk_free_mb"] = shutil.disk_usage(home).free // 10**6
    for name, pattern, scale in (
        ("celsius", settings.temperature_file, 1e-3),
        ("volts", settings.voltage_file, settings.volts_per_unit),
    ):
        for path in sorted(glob.glob(pattern))[:1]:  # noqa: PTH207
            with suppress(OSError, ValueError):
                readings[name] = round(int(Path(path).read_text()) * scale, 3)
    return readings


def board_troubles(settings: HealthSettings, readings: dict[str, Any]) -> dict[str, str | None]:
    volts, celsius, free = (readings.get(name) for name in ("volts", "celsius", "disk_free_mb"))
    low = volts is not None and volts < (settings.least_voltage or -math.inf)
    hot = celsius is not None and celsius > settings.most_temperature
    tight = free is not None and free < settings.least_free_mb
    return {
        "volts": f"the supply is down to {volts:.1f} V" if low else None,
        "celsius": f"the board is at {celsius:.0f} degrees" if hot else None,
        "space": f"the disk has less than {settings.least_free_mb:g} MB free" if tight else None,
    }


class HealthSource:
    """A source like any other, of one sample every 100 s for each reading."""

    def __init__(self, station: str, readings: Callable[[], dict[str, Any]]) -> None:
        self._station, self._readings = station, readings
        self.streams: dict[StreamId, Fraction] = {}

    def segments(self, stop: Event) -> Iterator[Segment]:
        period = int(SECOND / RATE)
        slot = time.time_ns() // period
        while not stop.wait(1):  # a short wait, because the clock may step
            if (current := time.time_ns() // period) != slot:
                slot = current
                yield from self.sample(slot * period)

    def sample(self, time: int) -> Iterator[Segment]:
        timing = clock_state().timing
        for name, value in self._readings().items():
            if name in CHANNELS:
                channel, scale = CHANNELS[name]
                counts = np.clip([round(value * scale)], -(2**31), 2**31 - 1).astype(np.int32)
                stream = StreamId.parse(f"{self._station}..{channel}")
                yield Segment(stream, time, RATE, counts, timing)


class Alarms:
    """Posts one notice for a trouble that lasts, and no more for hours if it comes and goes."""

    def __init__(self, board: Noticeboard, clock: Callable[[], int] = time.time_ns) -> None:
        self._board, self._clock = board, clock
        self._since: dict[str, float] = {}
        self._raised: dict[str, float] = {}

    def watch(self, troubles: dict[str, str], now: float) -> None:
        self._since = {kind: self._since.get(kind, now) for kind in troubles}
        for kind, since in self._since.items():
            raised = self._raised.get(kind, -math.inf)
            if raised < since and now - since >= _ALARM_AFTER and now - raised >= _ALARM_AGAIN:
                self._raised[kind] = now
                log.warning("alarm: %s", troubles[kind])
                self._board.post(self._clock(), troubles[kind])
