"""List the earthquakes found by both us and another agency, by us only and by them only."""

from __future__ import annotations

import argparse
import json
from collections import Counter
from typing import TYPE_CHECKING, Any

from centre_agent.cli.events import add_times
from protocol.host.cli import print_table
from protocol.spans import window
from protocol.times import SECOND, format_time

if TYPE_CHECKING:
    from centre_agent.events.comparison import Finding


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--agency", metavar="NAME", help="such as JMA (default: any other author)")
    add_times(parser)
    parser.add_argument("--json", action="store_true")


def run(args: argparse.Namespace) -> int:
    from sqlalchemy.orm import Session

    from centre_agent.events.comparison import compare
    from centre_agent.home import Home

    with Home(args.home) as home, Session(home.engine) as session:
        records = list(map(_record, compare(session, window(args.start, args.end), args.agency)))
    if args.json:
        print(json.dumps(records, indent=2))
        return 0
    if records:
        header = ["Time", "Found by", "Event", "Our M", "Their M", "Km apart", "Seconds later"]
        print_table(header, (list(record.values()) for record in records))
    counts = Counter(record["found_by"] for record in records)
    print(f"Both: {counts['both']}. Us only: {counts['us']}. Them only: {counts['them']}.")
    return 0


def _record(finding: Finding) -> dict[str, Any]:
    from centre_agent.earth.geodesy import distance_km

    _, _, _, ours, theirs = finding
    km = seconds = None
    if ours and theirs and theirs.is_placed:
        km, seconds = (
            round(distance_km(ours, theirs), 2),
            round((ours.time - theirs.time) / SECOND, 2),
        )
    return {
        "time": format_time(finding.time),
        "found_by": finding.found_by,
        "event": finding.event or None,
        "our_magnitude": ours and ours.magnitude,
        "their_magnitude": theirs and theirs.magnitude,
        "km": km,
        "seconds": seconds,
    }
