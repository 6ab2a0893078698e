"""Show the log of calls, the latest last."""

import argparse
import json

from protocol.host.cli import argument, print_table
from protocol.streams import parse_station
from protocol.times import format_time, parse_time, whole_second

_LATEST = 50


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("station", nargs="?", type=argument(parse_station), metavar="NET.STA")
    parser.add_argument(
        "--start",
        type=argument(parse_time),
        metavar="T",
        help=f"default: the latest {_LATEST} calls",
    )
    parser.add_argument("--json", action="store_true", help="for programs")


def run(args: argparse.Namespace) -> int:
    from sqlalchemy import select
    from sqlalchemy.orm import Session

    from centre_agent.dialup.directory import Directory
    from centre_agent.home import Home
    from centre_agent.store.schema import Call

    query = select(Call).order_by(Call.started.desc(), Call.id.desc())
    query = query.limit(_LATEST) if args.start is None else query.where(Call.started >= args.start)
    if args.station:
        query = query.filter_by(station=args.station)
    with Home(args.home) as home, Session(home.engine) as session:
        calls = session.scalars(query).all()[::-1]
        if args.station and not calls:  # only then, since a removed station's calls stay
            Directory(home).find(args.station)
        rows = [
            {
                "time": format_time(whole_second(call.started)),
                "station": call.station,
                "way": "in" if call.incoming else "out",
                "port": call.port,
                "seconds": round(call.seconds, 1),
                "bytes": call.bytes_received,
                "samples": call.samples,
                "outcome": call.outcome,
            }
            for call in calls
        ]
    if args.json:
        print(json.dumps(rows, indent=2))
    elif rows:
        print_table([name.capitalize() for name in rows[0]], (list(row.values()) for row in rows))
        print(f"\n{sum(call.seconds for call in calls) / 60:.1f} minutes on the line")
    else:
        print("No calls.")
    return 0
