"""What ten minutes cost through fdsnws-dataselect, on an archive and on one ten times as long."""

import io
import tempfile
import time
import urllib.request
from collections.abc import Callable
from contextlib import ExitStack
from fractions import Fraction
from functools import partial
from pathlib import Path
from random import Random
from typing import Any

import numpy as np

from centre_agent.formats.entries import entries_of
from centre_agent.home import Home, create_home
from centre_agent.store.archive.bulk import append_records
from hil.agents import Agent
from hil.bench.win import network
from hil.report import table, verdict
from protocol.errors import SeisdialError
from protocol.mseed import RECORD_LENGTH
from protocol.segment import Segment
from protocol.streams import StreamId
from protocol.times import DAY, SECOND, format_time, parse_time

GROWTH_TARGET = 1.2
_DAYS, _RATE, _REQUESTS = (10, 100), 20, 100
_START = parse_time("2025-01-01")


def run(ground: Path) -> bool:
    import obspy
    from obspy.clients.filesystem.sds import Client

    def served(url: str, start: int) -> bytes:
        window = f"start={format_time(start)}&end={format_time(start + 600 * SECOND)}"
        with urllib.request.urlopen(
            f"{url}/fdsnws/dataselect/1/query?sta=A&cha=BH?&{window}"
        ) as reply:
            return bytes(reply.read())

    def read(client: Any, start: int) -> Any:
        return client.get_waveforms(
            "*", "A", "*", "BH?", time := obspy.UTCDateTime(ns=start), time + 600
        )

    samples, random = np.resize(network(ground, 1).ground, 86_400 * _RATE), Random(0)
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        ways: dict[tuple[str, int], Callable[[int], Any]] = {}
        for days in _DAYS:
            centre = Agent("centre", _archive(Path(folder, str(days)), samples, days))
            stack.enter_context(centre.running("--http", 0))
            ours, theirs = (
                partial(served, centre.address("serving")),
                partial(read, Client(str(centre.home / "archive"))),
            )
            if [t.data.tolist() for t in obspy.read(io.BytesIO(ours(_START))).sort()] != [
                t.data.tolist() for t in theirs(_START).sort()
            ]:
                raise SeisdialError("ObsPy's SDS client reads other samples")
            ways |= {
                ("Seisdial, over HTTP", days): ours,
                ("ObsPy's SDS client, in process", days): theirs,
            }
        times: dict[tuple[str, int], list[float]] = {way: [] for way in ways}
        for _ in range(_REQUESTS):
            for way, ask in ways.items():
                start, began = (
                    _START + random.randrange(way[1] * 86_400 - 601) * SECOND,
                    time.perf_counter(),
                )
                ask(start)
                times[way].append(1000 * (time.perf_counter() - began))
    rows, ratios = [], []
    for name in dict.fromkeys(name for name, _ in ways):
        short, long = (np.median(times[name, days]) for days in _DAYS)
        ratios.append(long / short)
        rows.append([name, f"{short:.1f}", f"{long:.1f}", f"{ratios[-1]:.2f}", ""])
    rows[0][-1] = verdict(f"{GROWTH_TARGET}", is_met := bool(ratios[0] <= GROWTH_TARGET))
    table(
        "Ten minutes of three channels, median ms",
        ("", *(f"{n} days" for n in _DAYS), "Ratio", "Target"),
        rows,
    )
    return is_met


def _archive(path: Path, samples: Any, days: int) -> Path:
    """One day's records, dated again for each."""
    create_home(path)
    day = entries_of(
        Segment(StreamId("XX", "A", "", f"BH{c}"), _START, Fraction(_RATE), samples) for c in "ZNE"
    )
    with Home(path) as home:
        for number in range(1, days + 1):
            day.view(np.uint8).reshape(len(day), -1)[:, 23 - RECORD_LENGTH] = number
            append_records(home.archive, day)
            day["start"] += DAY
            day["end"] += DAY
    return path
