"""Call a station now, and archive what is missing of a window.

Samples are archived as they arrive, so the same command resumes a dropped call.
"""

import argparse
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from centre_agent.cli import calling
from protocol.errors import CallError, SeisdialError
from protocol.host.cli import add_window, argument, window_of
from protocol.times import parse_time

if TYPE_CHECKING:
    from centre_agent.dialup.collector import PendingRequest

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    calling.add_station(parser)
    add_window(parser)
    parser.add_argument(
        "--channels",
        default="*",
        metavar="GLOB",
        help="such as 'BH?' or '00.HHZ,LH?' (default: all)",
    )
    parser.add_argument(
        "--arrival",
        type=argument(parse_time),
        metavar="T",
        help="an earthquake's first arrival: the minute around it comes first",
    )
    calling.add_options(parser)


def run(args: argparse.Namespace) -> int:
    from centre_agent.dialup.calllog import last_call, worries
    from centre_agent.dialup.collector import PendingRequest
    from centre_agent.dialup.ledger import Ledger
    from centre_agent.home import Home
    from protocol.messages import Done, Failure, Fetch

    fetch = Fetch(window_of(args), args.channels, arrival=args.arrival)
    errand = PendingRequest(fetch)
    with Home(args.home) as home, calling.manual_call(home, args) as call:
        try:
            with _progress(args.station, "bytes" if call.script else "samples") as progressed:
                call.run([errand], args.tries, args.wait, progressed)
        except CallError as error:
            kept = f"; {errand.received:,} samples are archived, fetch again for the rest"
            raise CallError(f"{args.station}: {error}{kept * bool(errand.received)}") from None
        troubles = worries(last_call(home, args.station), home.settings.alarms.clock_seconds)
        ledger = Ledger.of(home)
        held = errand.received or any(ledger.held(args.station, fetch).values())

    if isinstance(errand.answer, Failure):
        raise SeisdialError(f"{args.station}: {errand.answer.reason}")
    if not (call.attempts or call.by_order):
        print(f"{args.station}: the window is already archived; no call was made")
        return 0
    seconds = sum(attempt.seconds for attempt in call.attempts)
    size = sum(attempt.bytes_received for attempt in call.attempts)
    cost = f", {size} bytes, {seconds:.1f} s on the line" if call.attempts else ""
    print(f"{args.station}: {errand.received} samples{cost}")
    for trouble in troubles:
        log.warning("%s: %s", args.station, trouble)
    if isinstance(errand.answer, Done) and errand.answer.damaged:
        log.warning("part of the window is damaged in the station's buffer, and is lost")
    if errand.added.conflicting:
        log.warning(
            "%d samples share their times with others; both are kept", errand.added.conflicting
        )
    if not held:
        advice = "" if call.script else "; station ask shows what it has"
        what = "that window" if args.channels == "*" else f"{args.channels} in that window"
        log.warning("the station holds nothing of %s%s", what, advice)
    return 0


@contextmanager
def _progress(station: str, unit: str) -> Iterator[Callable[["PendingRequest"], None]]:
    """A bar on a terminal; elsewhere, a line in the log for each quarter."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    quarters = 0

    def show(errand: "PendingRequest") -> None:
        nonlocal quarters
        total = max(errand.expected, errand.received, 1)
        bar.update(task, completed=errand.received, total=total, description=station)
        if not console.is_terminal and quarters < 4 * errand.received // total < 4:
            quarters = 4 * errand.received // total
            log.info("%s: %d of %d %s", station, errand.received, total, unit)

    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(f"Calling {station}", total=None)
        yield show
