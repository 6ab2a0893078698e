"""Seconds to move one event window, with real processes in real time, beside ZMODEM and Kermit."""

import logging
import math
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
import obspy

from hil.agents import Agent
from hil.bench import peers
from hil.line import LineSettings
from hil.realtime import Rig
from hil.report import require, table, verdict
from hil.settings import RigModem, RigSettings
from protocol.errors import SeisdialError

log = logging.getLogger(__name__)

_NEAR = LineSettings(9600, 0.05)
# Transfers mostly wait for the line, so many share the machine. Ours run apart from the peers.
_PEERS_AT_ONCE = 72
_OURS_AT_ONCE = 12
_SLOWDOWN_TARGET = 1.4


class Case(NamedTuple):
    name: str
    line: LineSettings
    target: float | None = None  # times faster than the best peer
    share: float = 1.0  # of the window


CASES = {
    "clean": Case("9600, clean", _NEAR, 1.5),
    "1e-5": Case("9600, 1e-5", replace(_NEAR, bit_error_rate=1e-5), 1.7),
    "1e-4": Case("9600, 1e-4", replace(_NEAR, bit_error_rate=1e-4), 1.85),
    "1e-3": Case("9600, 1e-3", replace(_NEAR, bit_error_rate=1e-3)),
    "satellite": Case("2400, 750 ms, 1e-5", LineSettings(2400, 0.75, bit_error_rate=1e-5), 1.8),
    "300": Case("300, 1e-5, a tenth", LineSettings(300, 0.05, bit_error_rate=1e-5), share=0.1),
    "115200": Case("115,200, 1e-5", LineSettings(115_200, 0.05, bit_error_rate=1e-5)),
    "bursts": Case("9600, bursts", replace(_NEAR, burst_rate=2e-4, burst_length=16)),
    "slips": Case("9600, slips", replace(_NEAR, loss_rate=1e-4, insert_rate=1e-4)),
    "stalls": Case("9600, stalls", replace(_NEAR, stall_rate=0.05, stall_seconds=4)),
}


class _Call(NamedTuple):
    """Seconds from carrier."""

    archived: float
    hung_up: float


def run(window: Path, names: list[str], seeds: int) -> bool:
    for program, package in (("sz", "lrzsz"), ("rz", "lrzsz"), ("kermit", "ckermit")):
        require(program, package)
    cases = [CASES[name] for name in names]
    with tempfile.TemporaryDirectory() as scratch:
        files = {case.name: _part_of(window, case.share, Path(scratch)) for case in cases}
        runs = [(case.name, replace(case.line, seed=n)) for case in cases for n in range(seeds)]
        runs.sort(key=lambda run: -_limit(files[run[0]], run[1]))
        log.info("%d calls of ours", len(runs))
        with ThreadPoolExecutor(_OURS_AT_ONCE) as pool:
            calls = [(name, pool.submit(_call, files[name], line)) for name, line in runs]
        log.info("%d transfers by the peers", len(runs) * len(peers.TUNINGS))
        with ProcessPoolExecutor(_PEERS_AT_ONCE) as processes:
            transfers = [
                (name, tuning, processes.submit(peers.transfer, tuning, files[name], line, limit))
                for name, line in runs
                for limit in [_limit(files[name], line)]
                for tuning in peers.TUNINGS
            ]
    ours = {c.name: [call.result() for name, call in calls if name == c.name] for c in cases}
    theirs = {
        (c.name, tuning): median(t.result() for *key, t in transfers if key == [c.name, tuning])
        for c in cases
        for tuning in peers.TUNINGS
    }
    return _report(cases, ours, theirs, seeds)


def _report(
    cases: list[Case],
    ours: dict[str, list[_Call]],
    theirs: dict[tuple[str, str], float],
    seeds: int,
) -> bool:
    def shown(seconds: float) -> str:
        return f"{seconds:.1f}" if seconds < math.inf else "-"

    archived = {name: median(call.archived for call in calls) for name, calls in ours.items()}
    rows, all_met = [], True
    for case in cases:
        mine, best = archived[case.name], min(theirs[case.name, t] for t in peers.TUNINGS)
        aim, met = "", True
        if case.target:
            aim, met = f"{case.target:g}", best / mine >= case.target
        elif case is CASES["1e-3"] and (clean := archived.get(CASES["clean"].name)):
            aim = f"{mine / clean:.2f} of clean, at most {_SLOWDOWN_TARGET:g}"
            met = mine / clean <= _SLOWDOWN_TARGET
        all_met &= met
        worst = max(call.archived for call in ours[case.name])
        hung_up = median(call.hung_up for call in ours[case.name])
        ratio = f"{best / mine:.2f}" if best < math.inf else "-"
        times = map(shown, (mine, worst, hung_up, best))
        rows.append((case.name, *times, ratio, aim and verdict(aim, met)))
    header = ("Line", "Seisdial", "Worst seed", "To hang-up", "Best peer", "Times faster", "Target")
    table(f"Seconds from carrier to the last sample archived, median of {seeds}", header, rows)
    table(
        "The peers' seconds",
        ("Line", *peers.TUNINGS),
        [(c.name, *(shown(theirs[c.name, t]) for t in peers.TUNINGS)) for c in cases],
    )
    return all_met


def _limit(path: Path, line: LineSettings) -> float:
    """A peer is stopped at two and a half times what the file's bytes take."""
    return 10 + 2.5 * path.stat().st_size / (line.baud / 10)


def _part_of(window: Path, share: float, scratch: Path) -> Path:
    if share == 1:
        return window.absolute()
    stream = obspy.read(str(window))
    for trace in stream:
        trace.data = trace.data[: round(share * len(trace))]
    stream.write(str(scratch / window.name), format="MSEED", encoding="STEIM2", reclen=512)
    return scratch / window.name


def _call(path: Path, line: LineSettings) -> _Call:
    modems = {"centre": RigModem(number="1"), "station": RigModem(number="2", line=line)}
    with tempfile.TemporaryDirectory() as name, Rig(RigSettings(modem=modems)) as rig:
        station, centre = Agent("station", Path(name, "s")), Agent("centre", Path(name, "c"))
        station.run("init", "XX.BENCH")
        station.run("import", path)
        centre.run("init")
        centre.run(
            *("station", "add", "XX.BENCH", "--key-file", station.home / "station.key"),
            *("--number", 2, "--port", rig.urls["centre"], "--baud", line.baud),
        )
        with station.running("--port", rig.urls["station"], "--baud", line.baud):
            centre.run("fetch", "XX.BENCH", "--start", "1970-01-01", "--end", "2100-01-01")
        files = list(centre.home.glob("archive/*/*/*/*/*"))
        last_write = max(file.stat().st_mtime for file in files) - time.time() + time.monotonic()
        found = sum((obspy.read(str(file)) for file in files), obspy.Stream()).merge().sort()
        expected = obspy.read(str(path)).sort()
        if not all(np.array_equal(a.data, b.data) for a, b in zip(found, expected, strict=True)):
            raise SeisdialError(f"the archive differs from {path}")
        (call,) = rig.calls
    return _Call(last_write - (call.connected or 0), call.seconds)
