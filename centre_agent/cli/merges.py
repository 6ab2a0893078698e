"""List the numbered changes to the catalogue, or undo one."""

import argparse
import getpass

from protocol.host.cli import print_table
from protocol.text import counted
from protocol.times import format_time, whole_second


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--undo", type=int, metavar="N", help="take back that change, and no other")
    parser.add_argument("--all", action="store_true", help="also list those that were undone")


def user_name() -> str:
    """The author of a change that is made by command."""
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container may run us under a number alone
        return ""


def run(args: argparse.Namespace) -> int:
    from sqlalchemy.orm import Session

    from centre_agent.home import Home
    from centre_agent.store.catalogue.merges import listed

    with Home(args.home) as home:
        if args.undo is not None:
            from centre_agent.events.changes import Undo
            from centre_agent.events.writer import CatalogueWriter

            counts = CatalogueWriter(home).submit(Undo(args.undo, user_name())).counts
            kept = f"; {counted(counts['news'], 'accepted event')} kept" if counts["news"] else ""
            print(f"merge {args.undo} is undone, in {counted(counts['undone'], 'event')}{kept}")
            return 0
        with Session(home.engine) as session:
            rows = [
                [merge.id, _when(merge.time), *sizes, merge.source, merge.kind, merge.author]
                + [merge.undone and f"{_when(merge.undone)} by {merge.undone_by}"] * args.all
                for merge, *sizes in reversed(listed(session, undone=args.all))
            ]
    if rows:
        header = ["Merge", "Imported", "Events", "Readings", "From", "Kind", "Author"]
        print_table(header + ["Undone"] * args.all, rows)
    else:
        print("No merges.")
    return 0


def _when(time: int) -> str:
    return format_time(whole_second(time))
