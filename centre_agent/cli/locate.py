"""Locate events in our own model, from the picks that count. Other origins are kept.

The exit status is 1 if an event that was named, or every event, could not be located.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from centre_agent.cli.merges import user_name
from protocol.errors import SeisdialError
from protocol.host.cli import print_table
from protocol.text import counted

if TYPE_CHECKING:
    from centre_agent.earth.model import Model
    from centre_agent.events.relocation import Relocator
    from centre_agent.store.catalogue import EventSummary

_SHOWN = {
    **{name: name.capitalize() for name in ("id", "time", "latitude", "longitude")},
    "depth_km": "Depth",
    "magnitude": "M",
    "p_readings": "P",
    "s_readings": "S",
    "rms_s": "Rms",
    "horizontal_error_km": "±km",
    "depth_error_km": "±depth",
    "mechanism_grade": "Grade",
    "magnitude_author": "M by",
}
_FAILURES_SHOWN = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("events", nargs="*", metavar="EVENT", help="default: all that have picks")
    add_model(parser)
    parser.add_argument(
        "--corrections",
        action="store_true",
        help="first estimate station corrections from these events' residuals, and keep them",
    )


def add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--model",
        type=Path,
        metavar="FILE",
        help="CSV or a WIN structure file (default: the model last imported, else iasp91)",
    )


def model_of(args: argparse.Namespace) -> Model | None:
    from centre_agent.formats.model import load_model

    return load_model(args.model) if args.model else None


def run(args: argparse.Namespace) -> int:
    from sqlalchemy.orm import Session

    from centre_agent.events.changes import Relocation
    from centre_agent.events.relocation import Relocator
    from centre_agent.events.writer import CatalogueWriter
    from centre_agent.home import Home
    from centre_agent.store import catalogue

    model = model_of(args)
    with Home(args.home) as home:
        with Session(home.engine) as session:
            named = [catalogue.required(session, name) for name in args.events]
            chosen = named or catalogue.picked(session)
        if not chosen:
            raise SeisdialError("no event has picks; import some, or run detect")
        relocator = Relocator(home, model)
        if args.corrections:
            _correct(relocator, chosen)
        change = Relocation([quake.id for quake in chosen], source="locate", author=user_name())
        outcome = CatalogueWriter(home, relocator).submit(change)
    quakes = [quake for event, quake in outcome.events.items() if event not in outcome.unlocated]
    failures = [
        f"{outcome.events[e].name}: not located: {why}" for e, why in outcome.unlocated.items()
    ]
    print_quakes(quakes)
    if kept := sum(quake.hypocentre.is_accepted for quake in quakes):
        what = counted(kept, "accepted solution")
        print(f"{what} kept; `review EVENT --accept` takes the new one", file=sys.stderr)
    for failure in failures[:_FAILURES_SHOWN]:
        print(failure, file=sys.stderr)
    if more := failures[_FAILURES_SHOWN:]:
        print(f"and {len(more):,} more", file=sys.stderr)
    return 1 if failures and (args.events or not quakes) else 0


def print_quakes(quakes: Sequence[EventSummary]) -> None:
    from centre_agent.store.catalogue import as_record

    if records := list(map(as_record, quakes)):
        print_table(
            list(_SHOWN.values()), ([record[name] for name in _SHOWN] for record in records)
        )


def _correct(relocator: Relocator, quakes: Sequence[EventSummary]) -> None:
    from sqlalchemy.orm import Session

    from centre_agent.store import jobs, setup
    from centre_agent.store.catalogue import readings

    with Session(relocator.home.engine) as session:
        events = [readings.standing(session, quake.id, relocator.names) for quake in quakes]
    locator = relocator.solver.locator.corrected_for(events)
    relocator.solver = replace(relocator.solver, locator=locator)
    with jobs.writing(relocator.home.engine) as session:
        setup.set_corrections(session, dict(locator.corrections))
    stations = {station for station, _ in locator.corrections}
    print(f"corrections for {counted(len(stations), 'station')} are now in use", file=sys.stderr)
