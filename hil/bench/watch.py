"""Live detection through the real `run`: what triggering costs, and how soon a location comes."""

import statistics
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
from sqlalchemy.orm import Session

from centre_agent.home import Home
from centre_agent.store import catalogue
from centre_agent.store.catalogue import readings
from hil.agents import Agent, family
from hil.bench.traffic import Traffic
from hil.bench.win import network
from hil.report import table, verdict
from hil.scene import MODEL, Scene, SceneNetwork, Shock
from hil.usage import cpu_seconds
from hil.win import WinNetwork
from protocol.times import SECOND

CORE_TARGET, DELAY_TARGET = 10, 5
_FAULTS = 0.01
_SECONDS = 60
_SHOCKS = [Shock(3, 12, -20), Shock(23, -31, 8, 15), Shock(43, 2, 38, 4)]
_TENS = "".join(f'{{name = "G{n}", stations = "S{n:03}?"}},' for n in range(100))


class _Unplaced(WinNetwork):
    """It triggers, but nothing can be located."""

    def place(self, station: int) -> tuple[float, float]:
        return 0, 0


def run(ground: Path) -> bool:
    noise = np.random.default_rng(0).normal(0, 20, 1_000_003).astype(np.int32)
    base = _share(network(ground, 3000), "detect.live = false\n")
    quiet = _share(WinNetwork(noise, 3000), "") - base
    busy = (
        _share(_Unplaced(network(ground, 3000).ground, 3000), f"trigger.group = [{_TENS}]\n") - base
    )
    storm = _share(network(ground, 3000), "") - base
    delays = _delays()
    is_light, is_quick = max(quiet, busy) <= CORE_TARGET, max(delays) <= DELAY_TARGET
    rows = [
        ["Relaying 3,000 channels without it, % of a core", f"{base:.1f}", ""],
        ["Triggering adds, on noise", f"{quiet:.1f}", ""],
        ["Triggering adds, on aftershocks", f"{busy:.1f}", verdict(str(CORE_TARGET), is_light)],
        ["With locating, while most stations are triggered", f"{storm:.1f}", ""],
        [
            f"First location of {len(delays)} events, median, s",
            f"{statistics.median(delays):.1f}",
            "",
        ],
        ["The slowest", f"{max(delays):.1f}", verdict(str(DELAY_TARGET), is_quick)],
    ]
    table("Live detection", ("", "Measured", "Target"), rows)
    return is_light and is_quick


def _share(source: WinNetwork, settings: str) -> float:
    """Of one core, for all processes."""
    with closing(Traffic(source, _SECONDS)) as traffic, _centre(source, settings) as (_, pid, port):
        processes = family(pid)
        began, used = time.monotonic(), sum(map(cpu_seconds, processes))
        traffic.play(port, _FAULTS)
        return 100 * (sum(map(cpu_seconds, processes)) - used) / (time.monotonic() - began)


def _delays() -> list[float]:
    """From the last arrival that an event's first location used, until the catalogue has it."""

    def watch() -> None:
        while not stopped.wait(0.05):
            with Session(home.engine) as session:
                for event in {quake.id for quake in catalogue.quakes(session)} - seen.keys():
                    picks = readings.by_merge(session, event)[0]
                    seen[event] = (
                        time.monotonic(),
                        max(p.time for p in picks if p.phase in ("P", "S")),
                    )

    source, stopped = SceneNetwork.of(Scene(100, _SECONDS, _SHOCKS)), threading.Event()
    seen: dict[int, tuple[float, int]] = {}
    with (
        closing(Traffic(source, 2 * _SECONDS)) as traffic,
        _centre(source, "") as (centre, _, port),
        Home(centre.home) as home,
    ):
        (thread := threading.Thread(target=watch)).start()
        traffic.play(port, _FAULTS)
        stopped.set()
        thread.join()
    ended = float(traffic.sent[0].min())  # the first second is sent as it ends
    return [at - ended - (last / SECOND - traffic.first - 1) for at, last in seen.values()] or [
        np.inf
    ]


@contextmanager
def _centre(source: WinNetwork, settings: str) -> Iterator[tuple[Agent, int, int]]:
    with tempfile.TemporaryDirectory() as folder:
        centre = Agent("centre", Path(folder, "centre"))
        centre.run("init")
        (centre.home / "centre.toml").write_text(f'{settings}win.port = [{{listen = "0"}}]\n')
        for text in (source.table(), MODEL):
            centre.run("import", "-", input=text)
        with centre.running() as process:
            yield centre, process.pid, centre.port("receiving WIN on")
