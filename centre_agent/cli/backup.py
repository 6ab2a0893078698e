"""Add a backup of the whole centre to a folder, even while it runs.

Files that have not changed are shared with the backup before. Each backup is whole by itself.
"""

import argparse
from contextlib import suppress
from pathlib import Path

from protocol.errors import SeisdialError
from protocol.host.cli import argument
from protocol.host.files import locked
from protocol.text import counted


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DEST", help="the folder of the backups")
    parser.add_argument("--full", action="store_true", help="copy unchanged files too")
    parser.add_argument(
        "--keep", type=argument(_count), metavar="N", help="then remove all but the latest N"
    )


def run(args: argparse.Namespace) -> int:
    from centre_agent.home import Home
    from centre_agent.live.drafts import JOURNAL, adopt_journal
    from centre_agent.store.backup.taking import Centre, take

    with Home(args.home) as home:
        if (home.path / JOURNAL).exists():  # as a killed `run` of an earlier release left it
            with suppress(BlockingIOError), locked(home.path / "relay.lock", wait=False):
                adopt_journal(home.path / JOURNAL, home.live_log, home.win_channels)
        centre = Centre(home.places, home.engine, home.archive, home.archiver)
        taken = take(centre, args.folder, home.clock(), full=args.full, keep=args.keep)
    print(
        f"wrote {taken.path}: {counted(taken.files, 'file')} of {taken.size / 1e6:,.1f} MB, "
        f"of which {taken.copied / 1e6:,.1f} MB had to be copied"
    )
    if taken.missing:
        raise SeisdialError(
            f"the archive lacks {counted(taken.missing, 'day file')} of its index, so all older "
            "backups are kept; mount what is missing, or run archive rebuild --changed"
        )
    return 0


def _count(text: str) -> int:
    if not (text.isdecimal() and int(text) > 0):
        raise ValueError(f"{text!r} is not a number of backups; give 1 or more")
    return int(text)
