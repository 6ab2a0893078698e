"""The scheduler through a day of aftershocks, beside the policy of 1995; and what it costs."""

import logging
import tempfile
import time
import timeit
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from centre_agent.dialup import turns
from centre_agent.dialup.call import Attempt
from centre_agent.events.reports import Reports
from centre_agent.events.writer import CatalogueWriter
from centre_agent.formats.hypocentre import Bulletin, Hypocentre
from centre_agent.store.jobs import OPEN
from centre_agent.store.schema import Call, Job
from hil.bench.hori import Hori
from hil.bench.swarm import Swarm
from hil.report import table, verdict
from protocol.errors import CallError
from protocol.messages import Done, Fetch, Message
from protocol.mseed import read_mseed
from protocol.times import DAY, SECOND

DELAY_TARGET = 0.5  # of the baseline's median
COST_TARGET = 2.0  # times the cost of one window or call at the usual size


class Size(NamedTuple):
    stations: int = 100
    modems: int = 8
    events: int = 500


class Score(NamedTuple):
    windows: int
    lost: int
    median: float  # minutes from the origin to the archive
    slowest: float  # the 95th percentile
    calls: int
    failed: int
    line_minutes: float


class Cost(NamedTuple):
    """Milliseconds of processor time."""

    window: float
    call: float
    tick: float


_POLICIES = {"Seisdial": None, "1995, on all modems": 10**6, "1995, on one": 1}
_CALLS_TIMED = 600


def run(window: Path, size: Size) -> bool:
    with ProcessPoolExecutor(2) as pool:
        ours, *theirs = scores = list(pool.map(partial(play, window, size), _POLICIES.values()))
    best = min(score.median for score in theirs)
    is_quick, is_whole = ours.median <= DELAY_TARGET * best, ours.lost == 0
    rows = [
        ("Windows", *(s.windows for s in scores), ""),
        ("Windows lost", *(s.lost for s in scores), verdict("0", is_whole)),
        (
            "Delay to archive, median, min",
            *(f"{s.median:.1f}" for s in scores),
            verdict(f"{DELAY_TARGET * best:.1f}", is_quick),
        ),
        ("Delay to archive, 95th percentile, min", *(f"{s.slowest:.1f}" for s in scores), ""),
        ("Calls", *(s.calls for s in scores), ""),
        ("Calls that failed, %", *(f"{100 * s.failed / s.calls:.1f}" for s in scores), ""),
        ("Line minutes", *(f"{s.line_minutes:.0f}" for s in scores), ""),
        (
            "Line seconds for each window archived",
            *(f"{60 * s.line_minutes / (s.windows - s.lost):.1f}" for s in scores),
            "",
        ),
    ]
    title = "{} stations, {} modems, {} aftershocks in a day".format(*size)
    table(title, ("", *_POLICIES, "Target"), rows)
    return is_quick and is_whole


def run_cost(window: Path, size: Size) -> bool:
    sizes = {
        "Usual": size,
        "Ten times the stations and modems": Size(
            10 * size.stations, 10 * size.modems, size.events
        ),
        "Ten times the events": size._replace(events=10 * size.events),
    }
    usual, *larger = costs = [measure_cost(window, each) for each in sizes.values()]
    rows, all_met = [], True
    for field, title in enumerate(
        ("Queueing a window", "Scheduling a call", "A tick with every line busy")
    ):
        most = COST_TARGET * usual[field]
        all_met &= (met := all(cost[field] <= most for cost in larger))
        rows.append((title, *(f"{cost[field]:.3f}" for cost in costs), verdict(f"{most:.3f}", met)))
    table("Processor time with the whole day in the queue, ms", ("", *sizes, "Target"), rows)
    return all_met


def play(window: Path, size: Size, modems: int | None) -> Score:
    """The day, until all is fetched or lost: by our scheduler, or as in 1995 on so many modems."""
    with _swarm(window, size) as swarm:
        quakes = [hypocentre for _, hypocentre in swarm.bulletins]
        if modems:
            Hori(swarm, swarm.ports[:modems]).run()
        else:
            _schedule(swarm)
        return _score(swarm, quakes)


def measure_cost(window: Path, size: Size) -> Cost:
    """With no line. Of three calls one is busy, and the others are cut after ten windows."""
    with _swarm(window, size) as swarm:
        network, (scheduler,) = swarm.network, swarm.network.schedulers
        network.seconds = DAY / SECOND - 1
        quakes = [hypocentre for _, hypocentre in swarm.bulletins]
        began = time.process_time()
        change = Reports(Bulletin("", hypocentres=quakes))
        queued = CatalogueWriter(network.home).submit(change).counts["queued"]
        network.seconds += 600
        turns.promote(network.home)
        per_window, began, calls = (time.process_time() - began) / queued, time.process_time(), 0
        while calls < _CALLS_TIMED:
            for booking in list(scheduler.tick()):
                calls += 1
                if calls % 3:
                    assert isinstance(booking.attempt, Attempt)
                    party = booking.attempt.collector
                    asked = list(iter(partial(party.next_message, 1000, 0), None))
                    for number, _ in islice((m for m in asked if isinstance(m.body, Fetch)), 10):
                        party.handle(Message(number, Done()), 0)
                booking.finish(CallError("cut"))
            network.seconds += 61
        per_call = (time.process_time() - began) / calls
        list(scheduler.tick())
        ticks = timeit.repeat(lambda: list(scheduler.tick()), timer=time.process_time, number=1000)
        return Cost(1000 * per_window, 1000 * per_call, float(np.median(ticks)))


@contextmanager
def _swarm(window: Path, size: Size) -> Iterator[Swarm]:
    logging.disable(logging.ERROR)  # thousands of calls fail on purpose
    memory = Path("/dev/shm")  # syncs take no virtual time, and need not take any real time
    with tempfile.TemporaryDirectory(dir=memory if memory.is_dir() else None) as folder:
        swarm = Swarm(Path(folder), read_mseed(window.read_bytes()).segments, *size)
        with swarm.network.home:
            yield swarm


def _schedule(swarm: Swarm) -> None:
    network = swarm.network
    is_open = select(Job.id).where(Job.kind == turns.WINDOW, Job.state.in_(OPEN)).limit(1)
    while swarm.bulletins:
        if news := swarm.news():
            CatalogueWriter(network.home).submit(Reports(Bulletin("", hypocentres=news)))
        network.run(1)
    while True:
        network.run(60)
        with Session(network.home.engine) as session:
            if network.is_quiet and not session.scalar(is_open):
                return


def _score(swarm: Swarm, quakes: list[Hypocentre]) -> Score:
    wanted = [(quake.time, cut) for quake in quakes for cut in swarm.cuts(quake)]
    delays = []
    for station in swarm.stations:
        own = [(origin, cut.window) for origin, cut in wanted if cut.station == station]
        times = swarm.scoreboard.completions(station, [window for _, window in own])
        delays += [
            (time - origin) / SECOND / 60 for time, (origin, _) in zip(times, own, strict=True)
        ]
    archived = np.array(delays)[np.isfinite(delays)]
    totals = select(
        func.count(), func.count().filter(Call.outcome != "done"), func.sum(Call.seconds)
    )
    with Session(swarm.network.home.engine) as session:
        calls, failed, seconds = session.execute(totals).one()
    median, slowest = np.percentile(archived, [50, 95])
    return Score(
        len(delays), len(delays) - len(archived), median, slowest, calls, failed, seconds / 60
    )
