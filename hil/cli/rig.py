"""Run the modems, cables, loggers and digitizers that a rig file describes.

It prints each port's name and URL, logs calls, and runs until interrupted.
SIGUSR1 power-cycles the modems.
"""

import argparse
import logging
import signal
from pathlib import Path

from hil.realtime import Rig
from hil.settings import RigSettings
from protocol.errors import UsageError
from protocol.host.cli import on_termination
from protocol.host.settings import load_settings

log = logging.getLogger(__name__)

EXAMPLE = Path(__file__).parent.with_name("example-rig.toml")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", type=Path, metavar="FILE.toml", help="the rig file")
    parser.add_argument("--example", action="store_true", help="print a rig file to start from")


def run(args: argparse.Namespace) -> int:
    if args.example:
        print(EXAMPLE.read_text(encoding="utf-8"), end="")
    elif args.file:
        operate(Rig(load_settings(RigSettings, args.file), args.file.parent))
    else:
        raise UsageError("name a rig file; seisdial-hil rig --example prints one")
    return 0


def operate(rig: Rig) -> None:
    """Run `rig` until a signal stops it."""

    def power_cycle(*_: object) -> None:
        for name in rig.modems:
            rig.power_cycle(name)
            log.info("%s: power cycled", name)

    on_termination(rig.stop)
    with rig:
        signal.signal(signal.SIGUSR1, power_cycle)
        print("\n".join(f"{name} {url}" for name, url in rig.urls.items()), flush=True)
        rig.wait()
    for name, cable in rig.cables.items():
        log.info("%s: %s", name, cable.counters)
