"""Prepare a stock card, so that it comes up as this station.

TARGET is the mounted boot partition, or an image file, of a 64-bit Raspberry Pi OS or of Debian
arm64 for the Raspberry Pi. The card installs itself at its next boot, with no network.
"""

import argparse
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from protocol.errors import SeisdialError, UsageError
from station_agent.provision.system import RELEASES, recognise

if TYPE_CHECKING:
    from station_agent.config import Settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("target", type=Path, metavar="TARGET")
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("-n", "--dry-run", action="store_true", help="show, and write nothing")
    choice.add_argument("-y", "--yes", action="store_true", help="write without asking")
    parser.add_argument("--release", choices=RELEASES, help="the card's, if it cannot be told")
    parser.add_argument(
        "--wheels",
        type=Path,
        metavar="FOLDER",
        help="take the software from here; what is missing is downloaded or built into it",
    )
    parser.add_argument(
        "--with",
        dest="extras",
        action="append",
        default=[],
        metavar="PACKAGE",
        help="also install this package or wheel, such as a source plug-in",
    )
    parser.add_argument(
        "--include",
        action="append",
        default=[],
        type=Path,
        metavar="PATH",
        help="also copy this file or folder, named from the station's home",
    )


def run(args: argparse.Namespace) -> int:
    from tempfile import TemporaryDirectory

    from station_agent.home import KEY, SETTINGS, Home
    from station_agent.provision import bootfiles, software
    from station_agent.provision.partition import open_partition
    from station_agent.provision.plan import Plan, station_files, try_sources

    home = Home(args.home)
    files = station_files(home, args.include)
    if not args.extras:  # else a source may be a plug-in, which only the card can try
        try_sources(files)
    partition = open_partition(args.target)
    system = recognise(str(args.target), partition.names(), args.release)
    boot_files = bootfiles.changes(partition, system)
    with TemporaryDirectory() as scratch:
        files |= software.gather(system, args.wheels or Path(scratch), args.extras)
    plan = Plan(partition, files, boot_files)
    plan.check_room()

    print(f"{args.target} holds {system}. To make it {home.settings.station}:")
    print(*(f"  {line}" for line in plan.describe()), sep="\n", flush=True)
    if not home.settings.source:
        print(f"Warning: {SETTINGS} has no [[source]], so nothing is recorded.", file=sys.stderr)
    if not (way := _way_in(home.settings)):
        print(f"Warning: {SETTINGS} has no port, so no call gets through.", file=sys.stderr)
    if args.dry_run:
        print("Nothing was written. The centre would need:")
    else:
        if not args.yes:
            _confirm()
        plan.carry_out()
        print("Written. The card holds the key until its first boot. At the centre, run:")
    add = ["seisdial-centre", "station", "add", home.settings.station]
    add += ["--key-file", str((home.path / KEY).absolute()), *(way or ["--number", "NUMBER"])]
    print(f"  {shlex.join(add)}")
    return 0


def _confirm() -> None:
    if not sys.stdin.isatty():
        raise UsageError("nothing was written, as there is no terminal to ask on; give --yes")
    print("Write this? [y/N] ", end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise SeisdialError("nothing was written")


def _way_in(settings: "Settings") -> list[str]:
    """`station add`'s options, if a call can be made. Capitals are for the centre to fill in."""
    line = settings.line
    if line.port:
        way = ["--port", "PORT", "--direct"] if line.direct else ["--number", "NUMBER"]
        return [*way, "--baud", str(line.baud), *(["--path", line.path] * (line.path != "8bit"))]
    if settings.call_home.address:
        return ["--calls-in"]
    if listen := settings.tcp.listen:
        return ["--port", f"socket://HOST:{listen.rpartition(':')[2]}", "--direct"]
    return []
