"""List the imports that brought picks, or undo one."""

import argparse

from protocol.host.cli import print_table
from protocol.text import counted
from protocol.times import format_time, whole_second


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--undo", type=int, metavar="N", help="remove its origins and picks, and solve without them"
    )


def run(args: argparse.Namespace) -> int:
    from sqlalchemy.orm import Session

    from centre_agent.home import Home
    from centre_agent.store.catalogue.merges import listed

    with Home(args.home) as home:
        if args.undo is not None:
            from centre_agent.events.undoing import undo

            events = undo(home, args.undo)
            print(f"merge {args.undo} is undone, in {counted(events, 'event')}")
            return 0
        with Session(home.engine) as session:
            rows = [
                [merge.id, format_time(whole_second(merge.time)), *sizes, merge.source]
                for merge, *sizes in reversed(listed(session))
            ]
    if rows:
        print_table(["Merge", "Imported", "Events", "Readings", "From"], rows)
    else:
        print("No merges.")
    return 0
