"""Measure Seisdial beside its peers, and print the tables of docs/performance.md.

The exit status is 1 if a target is missed. Run it on an otherwise idle machine.
"""

import argparse
import logging
from collections.abc import Callable
from pathlib import Path

from protocol.errors import UsageError
from protocol.host.settings import suggest

PARTS = (
    "codec",
    "calls",
    "line",
    "station",
    "scheduler",
    "queue",
    "win",
    "relay",
    "ceiling",
    "streams",
    "repacking",
    "import",
    "dataselect",
    "catalogue",
    "watch",
    "greens",
    "tensors",
    "site",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; else all")
    parser.add_argument(
        "--corpus",
        type=Path,
        default=Path("../shared/data/codec"),
        metavar="DIR",
        help="a folder of Steim-2 *.mseed files (default: %(default)s)",
    )
    parser.add_argument(
        "--window",
        type=Path,
        metavar="FILE",
        help="one station's event window (default: long-valley-m5-20hz.mseed in the corpus)",
    )
    parser.add_argument(
        "--ground",
        type=Path,
        metavar="FILE",
        help="three channels at 100 Hz (default: amatrice-aftershocks-100hz.mseed in the corpus)",
    )
    parser.add_argument(
        "--data",
        type=Path,
        default=Path("../shared/data"),
        metavar="DIR",
        help="with the folders detection, jma, source and win (default: %(default)s)",
    )
    parser.add_argument("--sets", metavar="NAMES", help="only these, such as amatrice,nikko")
    parser.add_argument("--lines", metavar="NAMES", help="only these, such as clean,1e-4")
    parser.add_argument(
        "--minutes", type=float, default=10, help="of the relay's long run (default: 10)"
    )
    parser.add_argument("--seeds", type=int, choices=range(1, 26), default=5, metavar="N")


def run(args: argparse.Namespace) -> int:
    from hil import report
    from hil.bench import (
        calls,
        catalogue,
        codec,
        dataselect,
        importing,
        line,
        relay,
        repacking,
        scheduler,
        site,
        source,
        station,
        streams,
        watch,
        win,
    )

    parts, lines = args.parts or PARTS, args.lines.split(",") if args.lines else list(line.CASES)
    sets = args.sets.split(",") if args.sets else []
    for given, known in ((parts, PARTS), (lines, line.CASES), (sets, catalogue.SETS)):
        for name in set(given) - set(known):
            raise UsageError(f"{name} is unknown; {suggest(name, known)}")
    corpus = sorted(args.corpus.glob("*.mseed"))
    window = args.window or args.corpus / "long-valley-m5-20hz.mseed"
    if {"codec", "repacking"} & set(parts) and not corpus:
        raise UsageError(f"{args.corpus} has no *.mseed files; name a folder with --corpus")
    if {"calls", "line", "scheduler", "queue"} & set(parts) and not window.is_file():
        raise UsageError(f"there is no {window}; name a miniSEED file with --window")
    ground = args.ground or args.corpus / "amatrice-aftershocks-100hz.mseed"
    on_ground = {"station", "win", "relay", "ceiling", "repacking", "import", "dataselect", "watch"}
    if on_ground & set(parts) and not ground.is_file():
        raise UsageError(f"there is no {ground}; name a miniSEED file with --ground")
    for part, folder in (("catalogue", "detection"), ("tensors", "source"), ("site", "source")):
        if part in parts and not (args.data / folder).is_dir():
            raise UsageError(f"{args.data} has no folder {folder}; name another with --data")

    logging.getLogger("hil.exchange").setLevel(logging.WARNING)
    logging.getLogger("station_agent").setLevel(logging.ERROR)
    benchmarks: dict[str, Callable[[], bool]] = {
        "codec": lambda: codec.run(corpus),
        "calls": lambda: calls.run(window),
        "line": lambda: line.run(window, lines, args.seeds),
        "station": lambda: station.run(ground),
        "scheduler": lambda: scheduler.run(window, scheduler.Size()),
        "win": lambda: win.run(ground),
        "relay": lambda: relay.run(ground, args.minutes),
        "ceiling": lambda: relay.run_ceiling(ground),
        "streams": streams.run,
        "repacking": lambda: repacking.run(corpus, ground),
        "import": lambda: importing.run(ground),
        "dataselect": lambda: dataselect.run(ground),
        "catalogue": lambda: catalogue.run(args.data, sets),
        "watch": lambda: watch.run(ground),
        "greens": source.run_greens,
        "tensors": lambda: source.run(args.data / "source"),
        "site": lambda: site.run(args.data / "source"),
        "queue": lambda: scheduler.run_cost(window, scheduler.Size()),
    }
    print(report.machine())
    met = [benchmarks[part]() for part in parts]
    return 0 if all(met) else 1
