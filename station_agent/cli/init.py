"""Make a station's home: its settings and its key."""

import argparse

from protocol.host.cli import argument
from protocol.streams import parse_station


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("station", type=argument(parse_station), metavar="NET.STA")


def run(args: argparse.Namespace) -> int:
    from station_agent.home import KEY, SETTINGS, Home

    Home.create(args.home, args.station)
    print(f"Wrote {args.home / SETTINGS} and {KEY}. Take a copy of the key to the centre, and run:")
    print(f"  seisdial-centre station add {args.station} --key-file {KEY} --number NUMBER")
    return 0
