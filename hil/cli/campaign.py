"""Put a whole network through seeded faults, and audit what it kept."""

import argparse
import logging
import tempfile
from contextlib import ExitStack
from pathlib import Path

from protocol.errors import UsageError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--days", type=int, default=7, metavar="N", help="simulated; 0 for none (default: 7)")
    add("--stations", type=int, default=20, metavar="N", help="in the simulation (default: 20)")
    add("--minutes", type=int, default=60, metavar="N", help="real; 0 for none (default: 60)")
    add("--seed", type=int, default=1, metavar="N", help="of the faults (default: 1)")
    add("--keep", type=Path, metavar="DIR", help="a new folder, to leave the homes and logs in")


def run(args: argparse.Namespace) -> int:
    if min(args.days, args.minutes) < 0 or not (args.days or args.minutes) or args.stations < 1:
        raise UsageError("give at least one station, and some --days or --minutes")
    if args.keep and args.keep.exists():
        raise UsageError(f"{args.keep} exists already; name a new folder")
    from hil.campaign import processes, simulation

    logging.disable()  # the faults are meant, and would fill the screen
    with ExitStack() as stack:
        folder = (args.keep or Path(stack.enter_context(tempfile.TemporaryDirectory()))).absolute()
        outcomes = []
        if args.days:
            outcomes.append(simulation.run(folder / "days", args.seed, args.days, args.stations))
            outcomes[-1].show()
        if args.minutes:
            outcomes.append(processes.run(folder / "minutes", args.seed, 60 * args.minutes))
            outcomes[-1].show()
    return 0 if all(outcome.has_passed for outcome in outcomes) else 1
