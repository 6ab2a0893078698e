"""Draw one of the site's pictures, as PNG or PDF. No embargo holds here."""

from __future__ import annotations

import argparse
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Any

from centre_agent.cli.events import add_ranges, add_times
from centre_agent.earth.zones import checked_zone, zone
from protocol.errors import SeisdialError, UsageError
from protocol.host.cli import add_action, add_streams, argument
from protocol.spans import window
from protocol.streams import checked_globs, parse_station
from protocol.times import LIMIT, parse_time

if TYPE_CHECKING:
    from centre_agent.earth.periods import Period
    from centre_agent.home import Home
    from centre_agent.products.product import Picture
    from centre_agent.store.catalogue import EventSummary

_OF_AN_EVENT = {
    "event": "an epicentre among its stations",
    "section": "an event's seismograms, by distance",
    "mechanism": "an event's beach ball",
    "tensor": "an event's moment tensor, as it was drawn when it was found",
    "process": "an event's source process, as it was drawn when it was found",
}
_RANGES = ("latitude", "longitude", "depth", "magnitude")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    def add(name: str, about: str) -> argparse.ArgumentParser:
        kind = add_action(kinds, name, about)
        about = f"*.png or *.pdf (default: {name}.png)"
        kind.add_argument("-o", "--output", type=Path, default=Path(f"{name}.png"), help=about)
        about = "of days and labels (default: the centre's)"
        kind.add_argument("--timezone", type=argument(checked_zone), metavar="ZONE", help=about)
        return kind

    kinds = parser.add_subparsers(dest="kind", required=True, metavar="KIND")
    station = argument(parse_station)
    seismicity = add("seismicity", "epicentres, with depth as colour and magnitude as size")
    seismicity.add_argument(
        "period", nargs="?", metavar="PERIOD", help="2026, 2026-01 or 2026-01-31"
    )
    add_times(seismicity)
    add_ranges(seismicity)
    about = "to centre on"
    add("stations", "the stations").add_argument("station", nargs="?", type=station, help=about)
    for name, about in _OF_AN_EVENT.items():
        add(name, about).add_argument("event", metavar="EVENT")
    helicorder = add("helicorder", "a day at 1 Hz, or an hour at 20 Hz")
    helicorder.add_argument("station", type=station, metavar="NET.STA")
    helicorder.add_argument("period", metavar="PERIOD", help="2026-01-31 or 2026-01-31T12")
    helicorder.add_argument(
        "--channels", type=argument(checked_globs), default="??Z", metavar="GLOB"
    )
    spectrum = add("spectrum", "24 hours from 1 to 5 mHz, beside PREM's modes")
    spectrum.add_argument("start", type=argument(parse_time), metavar="T")
    spectrum.add_argument("stations", nargs="*", type=station, metavar="NET.STA")
    coverage = add("coverage", "what the archive holds")
    add_streams(coverage)
    add_times(coverage)
    comparison = add("comparison", "the earthquakes that both, only we or only they found")
    add_times(comparison)
    comparison.add_argument("by", choices=("both", "us", "them"))
    comparison.add_argument("--agency", metavar="NAME")


def run(args: argparse.Namespace) -> int:
    from centre_agent.home import Home
    from centre_agent.plots.style import as_pdf, as_png
    from centre_agent.store.archive.exporting import write_file

    if (ending := args.output.suffix.lower()) not in (".png", ".pdf"):
        raise UsageError(f"{args.output} must end in .png or .pdf")
    with Home(args.home) as home:
        if args.kind in ("tensor", "process"):
            data = _sheet(home, args.kind, _quake(home, args.event), ending)
        else:
            place = zone(args.timezone or home.settings.timezone)
            figure = _picture(home, args, place).draw(home)
            data = as_png(figure) if ending == ".png" else as_pdf([figure])
    print(write_file(args.output, data))
    return 0


def _picture(home: Home, args: argparse.Namespace, place: tzinfo) -> Picture:
    from centre_agent.products import continuous, maps
    from centre_agent.store.catalogue.searches import Search

    match args.kind:
        case "seismicity":
            period = args.period and _period(args.period, place)
            ranges: dict[str, Any] = {
                n: (vars(args)[f"min_{n}"], vars(args)[f"max_{n}"]) for n in _RANGES
            }
            search = Search(period.span if period else window(args.start, args.end), **ranges)
            return maps.SeismicityMap(search, args.period or "")
        case "stations":
            if args.station and args.station not in maps.sites(home):
                raise SeisdialError(f"{args.station} has no coordinates; import some")
            return maps.StationMap(args.station or "")
        case "comparison":
            return maps.ComparisonMap(window(args.start, args.end), args.agency, args.by)
        case "helicorder":
            if (period := _period(args.period, place)).unit not in ("day", "hour"):
                raise UsageError("a helicorder shows a day or an hour; write 2026-01-31T12, say")
            drum = continuous.Helicorder(args.station, period, home.clock(), channels=args.channels)
            _need(drum.record(home), f"{args.station} has no such seismogram of {period}")
            return drum
        case "spectrum":
            spectra = continuous.Spectra(args.start, place, tuple(args.stations))
            _need(spectra.records(home), "no broadband vertical has half of these 24 hours")
            return spectra
        case "coverage":
            return _coverage(home, args, place)
    return _of_an_event(home, args.kind, _quake(home, args.event))


def _coverage(home: Home, args: argparse.Namespace, place: tzinfo) -> Picture:
    from centre_agent.products.continuous import Coverage

    held = {s: span for s, span in home.archive.index.extents().items() if s.matches(args.streams)}
    _need(held, f"no stream in the archive matches {args.streams!r}")
    start = min(span.start for span in held.values()) if args.start == -LIMIT else args.start
    end = max(span.end for span in held.values()) if args.end == LIMIT else args.end
    return Coverage(tuple(held), window(start, end), place)


def _of_an_event(home: Home, kind: str, quake: EventSummary) -> Picture:
    from centre_agent.products.event import Ball, Section
    from centre_agent.products.maps import EventMap
    from centre_agent.products.records import records_of

    if kind == "event":
        _need(quake.hypocentre.is_placed, f"{quake.name} has not been located")
        return EventMap(quake)
    if kind == "section":
        _need(records_of(home, quake).held, f"the archive has no record of {quake.name}")
        return Section(quake)
    tensor, _ = Ball(quake).sources(home)
    _need(tensor, f"{quake.name} has no mechanism")
    return Ball(quake)


def _sheet(home: Home, kind: str, quake: EventSummary, ending: str) -> bytes:
    """The PDF has both pages."""
    from centre_agent.products.event import sheet_path

    picture = sheet_path(home, quake, f"{kind}.png")
    command = f"mt --event {quake.name}" + (" --subevents" if kind == "process" else "")
    _need(picture.exists(), f"{quake.name} has none; find it with {command}")
    return (picture if ending == ".png" else sheet_path(home, quake, "tensor.pdf")).read_bytes()


def _quake(home: Home, name: str) -> EventSummary:
    from sqlalchemy.orm import Session

    from centre_agent.store import catalogue

    with Session(home.engine) as session:
        return catalogue.required(session, name)


def _period(name: str, place: tzinfo) -> Period:
    from centre_agent.earth.periods import Period

    try:
        return Period.named(name, place)
    except ValueError as error:
        raise UsageError(str(error)) from None


def _need(thing: object, otherwise: str) -> None:
    if not thing:
        raise SeisdialError(otherwise)
