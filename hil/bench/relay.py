"""A national network through the real `run`: received, ordered, archived, relayed to two and
watched for earthquakes."""

import os
import signal
import tempfile
import time
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.agents import Agent, family
from hil.bench.traffic import Traffic
from hil.bench.win import network
from hil.report import table, verdict
from hil.scene import MODEL, Scene, SceneNetwork, Shock
from hil.usage import cpu_seconds, megabytes
from hil.win import WinNetwork
from protocol.times import SECOND

CORE_TARGET, MEMORY_TARGET, LATENCY_TARGET, KILL_TARGET = 50, 1000, 50, 2
_FAULTS = 0.01
_NATIONAL = 3000
_LADDER = (10_000, 20_000, 30_000, 40_000)
_CHECKED = 3000  # channels, at most, that are read back


class Result(NamedTuple):
    core: float  # percent
    memory: float  # MB
    median: float  # milliseconds
    slow: float  # the 99th percentile
    unrelayed: int  # packets
    lacking: int  # channel-seconds that were sent, and are not in the archive
    wrong: int  # channels with a sample that is wrong or there twice
    lost_seconds: float  # how long before the end the first of the lacking was sent
    stopping: float  # seconds


def run(ground: Path, minutes: float) -> bool:
    """In the storm, every station has aftershocks all the time. A usual day has a
    microearthquake every two minutes. The targets are for both."""
    day = SceneNetwork.of(Scene(_NATIONAL // 3, 120, [Shock(60, 12, -20, size=1000)], spacing=20))
    cases = {
        "300, storm, 1 min": measure(ground, 300, 60),
        "3,000, storm, killed after 1 min": measure(ground, _NATIONAL, 60, kill=True),
        f"3,000, storm, {minutes:g} min": measure(ground, _NATIONAL, round(60 * minutes)),
        f"3,000, usual day, {minutes:g} min": _measure(day, round(60 * minutes), kill=False),
    }
    _, killed, storm, usual = cases.values()
    met = {
        "core": (CORE_TARGET, max(storm.core, usual.core) <= CORE_TARGET),
        "memory": (MEMORY_TARGET, max(storm.memory, usual.memory) <= MEMORY_TARGET),
        "slow": (LATENCY_TARGET, max(storm.slow, usual.slow) <= LATENCY_TARGET),
        "lacking": (0, not (storm.lacking or usual.lacking)),
        "wrong": (0, not (storm.wrong or usual.wrong or killed.wrong)),
        "lost_seconds": (KILL_TARGET, killed.lost_seconds <= KILL_TARGET),
    }
    _report("Live WIN at 100 Hz, with 1% of packets lost, 1% overtaken and 1% doubled", cases, met)
    return all(is_met for _, is_met in met.values())


def run_ceiling(ground: Path) -> bool:
    cases = {}
    for channels in _LADDER:
        result = _measure(network(ground, channels), 60, kill=False, detect=False)
        cases[f"{channels:,}"] = result
        if result.lacking or result.wrong or result.slow > LATENCY_TARGET:
            break
    _report("The same for a minute without detection, until a target is missed", cases, {})
    return True


def measure(ground: Path, channels: int, seconds: int, *, kill: bool = False) -> Result:
    return _measure(network(ground, channels), seconds, kill=kill)


def _measure(source: WinNetwork, seconds: int, *, kill: bool, detect: bool = True) -> Result:
    with tempfile.TemporaryDirectory() as folder, closing(Traffic(source, seconds)) as traffic:
        centre = Agent("centre", Path(folder, "centre"))
        centre.run("init")
        to = [f"127.0.0.1:{receiver.getsockname()[1]}" for receiver in traffic.receivers]
        (centre.home / "centre.toml").write_text(
            f'win = {{port = [{{listen = "0"}}], files = [{{path = "raw"}}]}}\n'
            f"route = [{{to = {to}}}]\ndetect.live = {str(detect).lower()}\n"
        )
        for text in (source.table(), MODEL):
            centre.run("import", "-", input=text)
        with centre.running() as process:
            processes = family(process.pid)
            began, used = time.monotonic(), sum(map(cpu_seconds, processes))
            port = centre.port("receiving WIN on")
            traffic.play(port, _FAULTS, tail=0 if kill else 2)
            ended = time.monotonic()
            core = 100 * (sum(map(cpu_seconds, processes)) - used) / (ended - began)
            memory = sum(megabytes("VmHWM", each) for each in processes)
            for each in processes if kill else processes[:1]:
                os.kill(each, signal.SIGKILL if kill else signal.SIGTERM)
            process.wait()
        stopping = time.monotonic() - ended
        if kill:
            with centre.running():
                pass
        is_archived, wrong = _read_back(centre.home / "archive", traffic)
    lacking = traffic.sent[~is_archived] if kill else np.where(~is_archived)[0]
    lacking = lacking[np.isfinite(lacking)]
    delays = 1000 * traffic.latencies()
    median, slow = np.percentile(delays, [50, 99], method="higher")
    lost = ended - lacking.min(initial=ended) if kill else 0
    return Result(
        core, memory, median, slow, int(np.isinf(delays).sum()), len(lacking), wrong, lost, stopping
    )


def _read_back(archive: Path, traffic: Traffic) -> tuple[NDArray[np.bool_], int]:
    """With ObsPy. Which seconds are there, and how many channels have something wrong."""
    import obspy

    source, wrong = traffic.network, 0
    is_archived = np.ones(traffic.sent.shape, bool)
    for number in range(0, source.channels, -(-source.channels // _CHECKED)):
        _, station, _, channel = source.stream(number).split(".")
        truth = source.samples(number, traffic.first, traffic.seconds)
        copies, is_right = np.zeros(len(truth), int), True
        for path in archive.glob(f"*/XX/{station}/{channel}.D/*"):
            for trace in obspy.read(str(path), "MSEED"):
                first = (trace.stats.starttime.ns - traffic.first * SECOND) * source.rate // SECOND
                is_right &= np.array_equal(trace.data, truth[first : first + len(trace)])
                copies[first : first + len(trace)] += 1
        wrong += not is_right or copies.max() > 1
        is_archived[:, number] = copies.reshape(-1, source.rate).all(axis=1)
    return is_archived, wrong


def _report(title: str, cases: dict[str, Result], met: dict[str, tuple[int, bool]]) -> None:
    rows = []
    for name, label, digits in (
        ("core", "Share of one core, all processes, %", 1),
        ("memory", "Most resident, all processes, MB", 0),
        ("median", "Relayed within, median, ms", 1),
        ("slow", "Relayed within, 99th percentile, ms", 1),
        ("unrelayed", "Packets not relayed", 0),
        ("lacking", "Channel-seconds not archived", 0),
        ("wrong", "Channels with wrong or doubled samples", 0),
        ("lost_seconds", "Lost to the SIGKILL, s", 2),
        ("stopping", "To stop and archive the rest, s", 1),
    ):
        cells = [f"{getattr(result, name):.{digits}f}" for result in cases.values()]
        rows.append(
            [label, *cells, verdict(f"{met[name][0]}", met[name][1]) if name in met else ""]
        )
    table(title, ("", *cases, "Target"), rows)
