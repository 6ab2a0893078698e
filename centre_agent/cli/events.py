"""List the catalogue's earthquakes, oldest first; or write them with their picks."""

from __future__ import annotations

import argparse
import json
import re
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from protocol.errors import FormatError, UsageError
from protocol.host.cli import add_formats, argument, print_table
from protocol.spans import window
from protocol.text import counted
from protocol.times import LIMIT, parse_time

if TYPE_CHECKING:
    from sqlalchemy.orm import Session

    from centre_agent.formats.hypocentre import Hypocentre
    from centre_agent.store.catalogue import EventSummary

_SHOWN = (
    *("id", "time", "latitude", "longitude", "depth_km", "magnitude", "author", "region"),
    *("magnitude_type", "magnitude_author", "type", "review"),
)
_REVIEWS = ("unreviewed", "accepted", "rejected", "news")
_FORMATS = ("table", "csv", "json", "quakeml", "picks", "win")
_RANGES = {"latitude": "LAT", "longitude": "LON", "depth": "KM", "magnitude": "M"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = "picks is CSV, and win writes a pick file for each event"
    add_formats(parser, _FORMATS, about)
    parser.add_argument("-o", "--output", type=Path, metavar="DIR", help="for --format win")
    add_times(parser)
    add_ranges(parser)
    parser.add_argument(
        "--near", type=float, nargs=3, metavar=("LAT", "LON", "KM"), help="in a circle"
    )
    parser.add_argument("--station", metavar="NAME", help="picked at this one")
    about = "reviewed is whatever people have read, here or at an agency"
    parser.add_argument("--status", type=str.lower, choices=("automatic", "reviewed"), help=about)
    about = "our operators' verdict; news is accepted, with something new since"
    parser.add_argument("--review", type=str.lower, choices=_REVIEWS, help=about)
    about = 'such as earthquake or "quarry blast"; may be repeated (default: all that exist)'
    parser.add_argument("--type", action="append", default=[], help=about)


def add_ranges(parser: argparse.ArgumentParser) -> None:
    for name, unit in _RANGES.items():
        for end in ("min", "max"):
            parser.add_argument(f"--{end}-{name}", type=float, metavar=unit)


def add_times(parser: argparse.ArgumentParser) -> None:
    for flag, default in (("--start", -LIMIT), ("--end", LIMIT)):
        parser.add_argument(flag, type=argument(parse_time), default=default, metavar="T")


def run(args: argparse.Namespace) -> int:
    from sqlalchemy.orm import Session

    from centre_agent.feeds import pick_files
    from centre_agent.formats import pick_csv
    from centre_agent.formats.quakeml import write_quakeml
    from centre_agent.formats.table import write_csv
    from centre_agent.home import Home
    from centre_agent.store.catalogue import details

    if (args.format == "win") != bool(args.output):
        raise UsageError("--format win and -o DIR go together; other formats are printed")
    with Home(args.home) as home, Session(home.engine) as session:
        found = _search(session, args)
        full = (
            details.event_details(session, found)
            if args.format in ("quakeml", "picks", "win")
            else []
        )
        records = details.records(session, found)
    if args.format == "quakeml":
        sys.stdout.buffer.write(write_quakeml(full))
    elif args.format == "win":
        print(f"{args.output}: {counted(pick_files.write(home, full, args.output), 'pick file')}")
    elif args.format == "picks":
        rows = (pick_csv.as_row(name, pick) for name, h, *_ in full for pick in h.picks)
        sys.stdout.write(write_csv(pick_csv.HEADER, rows))
    elif args.format == "json":
        print(json.dumps(records, indent=2))
    elif args.format == "csv":
        sys.stdout.write(write_csv(details.COLUMNS, (record.values() for record in records)))
    elif records:
        header = [name.capitalize() for name in _SHOWN]
        print_table(header, ([record[name] for name in _SHOWN] for record in records))
    else:
        print("No events.")
    return 0


def _search(session: Session, args: argparse.Namespace) -> list[EventSummary]:
    from centre_agent.config.rules import ANY_TYPE, Rule
    from centre_agent.earth.geodesy import distance_km
    from centre_agent.formats.event_types import UNLISTED, checked_type
    from centre_agent.formats.metadata import position
    from centre_agent.store import catalogue
    from centre_agent.store.inventory.names import Names

    bounds = {
        n: v for n, v in vars(args).items() if n.partition("_")[2] in _RANGES and v is not None
    }
    try:
        types = list(map(checked_type, args.type)) or [ANY_TYPE]
        rule = Rule(**bounds, reviewed=args.status and args.status == "reviewed", types=types)
    except ValueError as error:
        raise UsageError(re.sub(r"(min|max)_", r"--\1-", str(error))) from None
    spellings = Names(session).spellings([args.station]) if args.station else None
    is_unlisted = args.review == "rejected" or any(each in UNLISTED for each in types)
    found = catalogue.quakes(
        session, window(args.start, args.end), spellings, withdrawn=is_unlisted
    )
    if args.near:
        latitude, longitude, km = args.near
        try:
            centre = position(latitude, longitude)
        except FormatError as error:
            raise UsageError(f"--near: {error}") from None
        found = [quake for quake in found if distance_km(quake.hypocentre, centre) <= km]
    return [
        quake
        for quake in found
        if rule.admits(
            replace(quake.hypocentre, withdrawn=False) if is_unlisted else quake.hypocentre
        )
        and args.review in (None, *_reviews(quake.hypocentre))
    ]


def _reviews(h: Hypocentre) -> list[str]:
    return [h.verdict.state if h.verdict else "unreviewed", *["news"] * h.has_news]
