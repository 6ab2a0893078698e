"""List, check, write out or change what is known of each channel at each date."""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from protocol.errors import UsageError
from protocol.host.cli import add_action, add_streams, argument, print_table
from protocol.host.settings import between, load_settings
from protocol.spans import ALL_TIME, Span, window
from protocol.streams import station_matches
from protocol.text import counted
from protocol.times import LIMIT, format_time, parse_time, whole_second

if TYPE_CHECKING:
    from centre_agent.home import Home
    from centre_agent.store.inventory.changes import Edit
    from centre_agent.store.inventory.history import ChannelEpoch, StationHistory

_TIME: dict[str, Any] = {"type": argument(parse_time), "metavar": "T"}
_COLUMNS = {
    "stream": "Stream",
    "start": "From",
    "end": "To",
    "latitude": "Latitude",
    "longitude": "Longitude",
    "elevation": "Elevation",
    "depth": "Depth",
    "azimuth": "Azimuth",
    "dip": "Dip",
    "rate": "Hz",
    "sensitivity": "Counts",
    "unit": "Per",
    "frequency": "At Hz",
    "response": "Response",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(required=True, metavar="ACTION")

    def action(name: str, act: Any, about: str) -> argparse.ArgumentParser:
        (added := add_action(actions, name, about)).set_defaults(act=act)
        return added

    listing = action("list", _list, "show each channel's epochs")
    check = action("check", _check, "list what is missing or contradictory; exit with 1 if any")
    export = action("export", _export, "write StationXML")
    describe = action("describe", _describe, "give streams an instrument, from a date on")
    close = action("close", _close, "end the epochs of streams")
    derived = action("derived", _derived, "say that stations not in station list are Seisdial's")
    history = action("history", _history, "show the changes, or what one of them did")
    undo = action("undo", _undo, "take back a change")

    for each in (listing, check, export):
        add_streams(each)
    for each in (listing, check):
        each.add_argument("--json", action="store_true", help="as JSON")
    for each in (listing, export):
        each.add_argument("--at", **_TIME, help="only the epochs in force then")
    export.add_argument("-o", "--output", type=Path, metavar="F", help="default: standard output")
    describe.add_argument("file", type=Path, metavar="FILE", help="see docs/inventory.md")
    for each in (describe, close):
        about = "NET.STA.LOC.CHA with * and ?, several with commas"
        each.add_argument("--streams", required=True, metavar="GLOB", help=about)
        each.add_argument("--dry-run", action="store_true", help="only say what would change")
    describe.add_argument("--since", **_TIME, default=-LIMIT, help="default: always")
    describe.add_argument("--until", **_TIME, default=LIMIT, help="default: open")
    for flag, low, high, about in (
        ("--rate", 1e-6, 1e6, "samples a second (default: as in the archive)"),
        ("--depth", 0, 15_000, "metres below the ground"),
        ("--azimuth", 0, 360, "of N or 1, in degrees east of north; E or 2 is 90° on"),
    ):
        describe.add_argument(flag, type=_number(low, high), metavar="X", help=about)
    describe.add_argument("--replace", action="store_true", help="drop their other epochs")
    close.add_argument("--at", **_TIME, required=True, help="their first instant without it")
    derived.add_argument("stations", metavar="GLOB", help="NET.STA with * and ?")
    history.add_argument("number", type=int, nargs="?", metavar="N")
    undo.add_argument("number", type=int, metavar="N")


def run(args: argparse.Namespace) -> int:
    from centre_agent.home import Home

    with Home(args.home) as home:
        return int(args.act(home, args) or 0)


def _number(low: float, high: float) -> Callable[[str], float]:
    return argument(lambda text: between(low, high)(float(text)))


def _selected(
    home: Home, globs: str, time: int | None
) -> Iterator[tuple[StationHistory, list[ChannelEpoch]]]:
    """A station without channels is there if the globs take any channel of it."""
    from centre_agent.store.inventory import exporting

    recorded = home.archive.index.streams(ALL_TIME)
    for history, streams in exporting.stations_with(home.inventory, recorded):
        everything = exporting.epochs_of(history, streams)
        epochs = [
            epoch
            for epoch in everything
            if epoch.channel.stream.matches(globs)
            and (time is None or epoch.channel.span.start <= time < epoch.channel.span.end)
        ]
        stations = ",".join(glob.removesuffix(".*").removesuffix(".*") for glob in globs.split(","))
        if epochs or (not everything and station_matches(history.station, f"{globs},{stations}")):
            yield history, epochs


def _list(home: Home, args: argparse.Namespace) -> None:
    from centre_agent.store.inventory import exporting

    rows = []
    for history, epochs in _selected(home, args.streams, args.at):
        rows += [_row(home, history, epoch) for epoch in epochs]
        for site in () if epochs else exporting.listings(history, []):
            span = site.dates.span if site.dates else ALL_TIME
            if site.place and (args.at is None or span.start <= args.at < span.end):
                known = {"stream": site.code, **_dates(span), **vars(site.place)}
                rows.append(dict.fromkeys(_COLUMNS) | known)
    if args.json:
        print(json.dumps(rows, indent=2))
    elif rows:
        print_table(
            list(_COLUMNS.values()), ([_cell(row[name]) for name in _COLUMNS] for row in rows)
        )
    else:
        print("Nothing is known of such a stream; import its metadata, or see inventory describe.")


def _row(home: Home, history: StationHistory, epoch: ChannelEpoch) -> dict[str, Any]:
    from centre_agent.store.schema.inventory import Precedence

    channel = epoch.channel
    place = epoch.sensor_position or history.site
    overall = getattr(home.inventory.response_in(epoch), "instrument_sensitivity", None)
    how = "assumed flat" if channel.is_flat else "stages" if channel.has_response else None
    how = how or ("header" if epoch.precedence == Precedence.HEADER else "table")
    return {
        "stream": str(channel.stream),
        **_dates(channel.span),
        **(vars(place) if place else dict.fromkeys(("latitude", "longitude", "elevation"))),
        **{name: getattr(channel, name) for name in ("depth", "azimuth", "dip", "rate")},
        "sensitivity": overall and overall.value,
        "unit": overall and (overall.input_units or "").lower(),
        "frequency": overall and overall.frequency,
        "response": overall and (f"{how}, from {epoch.parent.channel}" if epoch.parent else how),
    }


def _dates(span: Span) -> dict[str, str | None]:
    times = (format_time(time) if abs(time) < LIMIT else None for time in span)
    return dict(zip(("start", "end"), times, strict=True))


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.8g}" if abs(value) < 1e5 else f"{value:.5g}"
    return value and value.removesuffix("T00:00:00Z")


def _check(home: Home, args: argparse.Namespace) -> bool:
    from centre_agent.store.inventory.checks import check

    findings = check(home.inventory, home.archive.index, args.streams)
    rows = [
        {"stream": str(each.stream), **_dates(each.span), "kind": each.kind, "text": each.text}
        for each in findings
    ]
    if args.json:
        print(json.dumps(rows, indent=2))
    elif rows:
        cells = ([_cell(value) for value in row.values()] for row in rows)
        print_table(("Stream", "From", "To", "Kind", "Finding"), cells)
    else:
        streams = {e.channel.stream for _, own in _selected(home, args.streams, None) for e in own}
        print(f"{counted(len(streams), 'stream')} checked, nothing missing or contradictory")
    return bool(rows)


def _export(home: Home, args: argparse.Namespace) -> None:
    from centre_agent.store.archive.exporting import write_file
    from centre_agent.store.inventory import exporting

    stations = [
        listing
        for history, epochs in _selected(home, args.streams, args.at)
        for listing in exporting.listings(history, epochs)
        if listing.epochs or (not epochs and listing.place)
    ]
    if not stations:
        raise UsageError("the inventory has no such stream; see inventory list")
    if unplaced := sorted({station.code for station in stations if not station.place}):
        print(f"no coordinates, so written at 0°, 0°: {', '.join(unplaced)}", file=sys.stderr)
    networks = exporting.networks(home.inventory, stations, "response")
    pieces = exporting.as_xml(networks, "response", home.settings.name)
    if args.output:
        print(write_file(args.output, b"".join(pieces)))
    else:
        sys.stdout.buffer.writelines(pieces)


def _describe(home: Home, args: argparse.Namespace) -> None:
    from centre_agent.formats.instrument import InstrumentDescription
    from centre_agent.store.inventory import describing

    instrument = load_settings(InstrumentDescription, args.file)
    recorded = home.archive.index.streams(ALL_TIME)
    if not (streams := describing.matching(home.inventory, recorded, args.streams)):
        raise UsageError(
            f"no known stream is like {args.streams}; for new ones, spell out the location and "
            "the channel: 'XX.*..EHZ,XX.*..EHN,XX.*..EHE'"
        )
    installation = describing.Installation(
        instrument.name or args.file.stem,
        cache(partial(instrument.response, args.file.parent)),
        window(args.since, args.until),
        args.rate,
        args.depth,
        args.azimuth,
    )
    edit = describing.install(
        home.inventory, streams, installation, overwrite=args.replace, dry_run=args.dry_run
    )
    stations = counted(len({stream.station_code for stream in streams}), "station")
    codes = " ".join(sorted({stream.local_name.lstrip(".") for stream in streams}))
    _report(f"{installation.name}: {codes} at {stations}", edit, args.dry_run)


def _close(home: Home, args: argparse.Namespace) -> None:
    from centre_agent.store.inventory import describing

    edit = describing.close(home.inventory, args.streams, args.at, dry_run=args.dry_run)
    _report(args.streams, edit, args.dry_run)


def _derived(home: Home, args: argparse.Namespace) -> None:
    from centre_agent.store import jobs
    from centre_agent.store.inventory import derived

    if not (found := {s for s in home.inventory.stations() if station_matches(s, args.stations)}):
        raise UsageError(f"the inventory has no station like {args.stations}")
    with jobs.writing(home.engine) as session:
        derived.remember(session, found)
    print(f"the slower streams of {counted(len(found), 'station')} inherit their metadata")


def _history(home: Home, args: argparse.Namespace) -> None:
    from centre_agent.store.inventory import changes

    if args.number is not None:
        change = changes.find(home.engine, args.number)
        print(f"{change.source}: {change.summary}", *change.lines, sep="\n  ")
    elif found := changes.everything(home.engine):
        rows = ((c.id, format_time(whole_second(c.time)), c.source, c.summary) for c in found)
        print_table(("Change", "Time", "Source", "What"), rows)
    else:
        print("The inventory has not been changed.")


def _undo(home: Home, args: argparse.Namespace) -> None:
    from centre_agent.store.inventory import changes

    _report(f"change {args.number} undone", changes.undo(home.engine, args.number))


def _report(subject: str, edit: Edit, dry_run: bool = False) -> None:
    from centre_agent.store.inventory.importing import reported

    outcome = reported(subject, edit, dry_run)
    print(outcome.summary, *outcome.details, sep="\n  ")
