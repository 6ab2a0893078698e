"""Check a backup, and make a new home of it, with either kind of database."""

import argparse
import time
from pathlib import Path

from protocol.host.cli import argument
from protocol.spans import Span
from protocol.streams import checked_globs
from protocol.text import counted
from protocol.times import format_time, whole_second


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("backup", type=Path, metavar="BACKUP", help="a backup, or their folder for the latest")
    add("--check", action="store_true", help="only check the backup")
    add("--database", metavar="FILE|URL", help="an SQLite file or an empty PostgreSQL database")
    add("--shared", metavar="DIR", help="the shared folder; like FILE, relative to the home")
    add(
        "--refetch",
        type=argument(checked_globs),
        metavar="GLOB",
        help="queue these channels, from the backup's time until now",
    )


def run(args: argparse.Namespace) -> int:
    from centre_agent.store.backup import manifest, restoring

    backup, now = manifest.find(args.backup), time.time_ns()
    if args.check:
        print(f"{backup} is whole: {counted(len(restoring.check(backup).files), 'file')}")
        return 0
    taken = restoring.restore(backup, args.home, now, args.database, args.shared).time
    print(f"restored {args.home} as it was at {format_time(whole_second(taken))}")
    if args.refetch and taken < now:
        print(f"queued {counted(_refetch(args.home, Span(taken, now), args.refetch), 'window')}")
    else:
        print("what was fetched since is still at the stations, for a time; see queue add")
    return 0


def _refetch(path: Path, window: Span, channels: str) -> int:
    from centre_agent.dialup import queue
    from centre_agent.dialup.directory import Directory
    from centre_agent.home import Home
    from centre_agent.store import jobs

    with Home(path) as home:
        wants = [
            queue.Want(entry.station, window, "restore", channels, queue.STALE)
            for entry in Directory(home).entries()
        ]
        with jobs.writing(home.engine) as session:
            return len(queue.add(home, session, wants))
