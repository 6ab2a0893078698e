"""List the catalogue's earthquakes, oldest first."""

import argparse
import csv
import json
import sys

from protocol.host.cli import argument, print_table
from protocol.spans import window
from protocol.times import LIMIT, parse_time

_SHOWN = ("id", "time", "latitude", "longitude", "depth_km", "magnitude", "author", "region")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--format", type=str.lower, choices=("table", "csv", "json", "quakeml"), default="table"
    )
    for flag, default in (("--start", -LIMIT), ("--end", LIMIT)):
        parser.add_argument(flag, type=argument(parse_time), default=default, metavar="T")
    parser.add_argument("--min-magnitude", type=float, metavar="M")


def run(args: argparse.Namespace) -> int:
    from sqlalchemy.orm import Session

    from centre_agent.config.rules import Rule
    from centre_agent.formats.quakeml import write_quakeml
    from centre_agent.formats.table import spreadsheet_safe
    from centre_agent.home import Home
    from centre_agent.store import catalogue

    rule = Rule(min_magnitude=args.min_magnitude)
    with Home(args.home) as home, Session(home.engine) as session:
        found = catalogue.quakes(session, window(args.start, args.end))
    found = [quake for quake in found if rule.admits(quake.hypocentre)]
    records = [catalogue.as_record(quake) for quake in found]
    if args.format == "quakeml":
        sys.stdout.buffer.write(write_quakeml((quake.name, quake.hypocentre) for quake in found))
    elif args.format == "json":
        print(json.dumps(records, indent=2))
    elif args.format == "csv":
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(catalogue.RECORD)
        writer.writerows(map(spreadsheet_safe, record.values()) for record in records)
    elif records:
        header = [name.capitalize() for name in _SHOWN]
        print_table(header, ([record[name] for name in _SHOWN] for record in records))
    else:
        print("No events.")
    return 0
