"""What the commands that place a call share."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from protocol.host.cli import argument, on_termination
from protocol.streams import parse_station

if TYPE_CHECKING:
    from centre_agent.dialup.manual import ManualCall
    from centre_agent.home import Home


def add_station(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("station", type=argument(parse_station), metavar="NET.STA")


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--port", metavar="URL", help="use this port, whatever is configured")
    parser.add_argument(
        "--tries",
        type=int,
        default=3,
        metavar="N",
        help="calls in all, if the line is busy or drops (default: 3)",
    )
    parser.add_argument(
        "--wait", type=float, default=5.0, metavar="S", help="seconds between calls (default: 5)"
    )
    parser.add_argument(
        "--patience",
        type=float,
        default=600.0,
        metavar="S",
        help="seconds to wait for a station that run has to reach (default: 600)",
    )


@contextmanager
def manual_call(home: "Home", args: argparse.Namespace) -> Iterator["ManualCall"]:
    from centre_agent.dialup.manual import ManualCall

    call = ManualCall(home, args.station, args.port, args.patience)
    on_termination(call.stop)
    with home.presence.kept():
        yield call
