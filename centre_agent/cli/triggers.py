"""List the network's triggers, oldest first."""

import argparse
import json
from typing import Any

from centre_agent.cli.events import add_times
from protocol.host.cli import add_formats, print_table
from protocol.spans import window


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_formats(parser, ("table", "json", "pmon"), "pmon is WIN's trigger list")
    add_times(parser)


def run(args: argparse.Namespace) -> int:
    from sqlalchemy.orm import Session

    from centre_agent.earth.zones import zone
    from centre_agent.formats.pmon import write_trigger_list
    from centre_agent.home import Home
    from centre_agent.store.catalogue import triggers

    with Home(args.home) as home, Session(home.engine) as session:
        rows = triggers.during(session, window(args.start, args.end))
    records = list(map(triggers.as_record, rows))
    if args.format == "pmon":
        place = zone(home.settings.win.timezone)
        print(write_trigger_list(map(triggers.trigger_of, rows), place), end="")
    elif args.format == "json":
        print(json.dumps(records, indent=2))
    elif records:
        print_table(["On", "Off", "From", "Groups", "Stations", "First group"], map(_row, records))
    else:
        print("No triggers.")
    return 0


def _row(record: dict[str, Any]) -> list[object]:
    groups, stations = record["zones"], record["stations"]
    first = groups[0] if groups else None
    return [
        record["on"],
        record["off"],
        record["source"],
        len(groups),
        len(stations) or None,
        first,
    ]
