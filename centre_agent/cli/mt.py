"""Invert for an earthquake's moment tensor, from the archive or from files.

What is not given follows from the magnitude and the geometry. The result enters the catalogue,
unless it has the grade D: then the exit status is 1.
"""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from centre_agent.cli.merges import user_name
from protocol.errors import FormatError, SeisdialError, UsageError
from protocol.host.cli import argument, print_table
from protocol.streams import checked_globs
from protocol.times import parse_time

if TYPE_CHECKING:
    from centre_agent.home import Home
    from centre_agent.tensor.plan import Request

_SUFFIXES = (".png", ".pdf", ".json", ".xml")
_SWITCHES = {
    "full": "with an isotropic part",
    "velocity": "fit velocity, not displacement",
    "zero_phase": "filter both ways, not causally",
    "exact": "compute functions at the stations' own distances",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = "miniSEED or SAC; with StationXML, pole-zeros or a station table"
    parser.add_argument("files", nargs="*", type=Path, metavar="FILE", help=about)
    parser.add_argument(
        "--event", metavar="ID", help="of the catalogue, in place of the next three"
    )
    parser.add_argument("--time", type=argument(parse_time), metavar="T", help="of the origin")
    parser.add_argument("--latitude", type=float, metavar="LAT")
    parser.add_argument("--longitude", type=float, metavar="LON")
    parser.add_argument("--depth", type=within(0, 700), metavar="KM", help="default: searched")
    parser.add_argument("--magnitude", type=within(0, 10), metavar="M", help="a first guess")
    add_model(parser)
    parser.add_argument("--band", type=float, nargs=2, metavar=("LO", "HI"), help="in hertz")
    parser.add_argument("--length", type=within(10, 1500), metavar="S", help="from the origin time")
    about = "use these, however they fit"
    parser.add_argument("--stations", type=argument(checked_globs), metavar="GLOBS", help=about)
    about = "of samples that are corrected already"
    parser.add_argument("--units", type=str.lower, choices=("m/s", "m", "nm/s", "nm"), help=about)
    for name, about in _SWITCHES.items():
        parser.add_argument(f"--{name.replace('_', '-')}", action="store_true", help=about)
    parser.add_argument("--subevents", action="store_true", help="also find the source process")
    about = f"a file to write, by its suffix: {', '.join(_SUFFIXES)} (QuakeML); may be repeated"
    parser.add_argument("-o", "--output", type=Path, action="append", default=[], help=about)
    parser.add_argument("--json", action="store_true")


def add_model(parser: argparse.ArgumentParser) -> None:
    about = "default: tensor.model in the settings, else F-net's"
    parser.add_argument("--model", type=Path, metavar="CSV", help=about)


def within(low: float, high: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not low <= (value := float(text)) <= high:
            raise argparse.ArgumentTypeError(f"it must be from {low:g} to {high:g}, not {text}")
        return value

    return number


@contextmanager
def progress_bar() -> Iterator[Callable[[float], None]]:
    from rich.console import Console
    from rich.progress import Progress

    console, title = Console(stderr=True), "Computing Green's functions"
    if not console.is_terminal:
        print(title, file=sys.stderr)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task(title, total=1)
        yield lambda share: progress.advance(task, share)


def run(args: argparse.Namespace) -> int:
    from centre_agent.home import Home
    from centre_agent.tensor import solving, waveforms

    for path in args.output:
        if path.suffix.lower() not in _SUFFIXES:
            raise UsageError(f"{path} must end in one of {', '.join(_SUFFIXES)}")
    with Home(args.home) as home:
        request, event = _request(home, args)
        library = solving.library_of(home, args.model, progress_bar)
        if args.files:
            traces = waveforms.from_files(home, args.files, request.time, args.units)
        elif not (traces := list(waveforms.from_archive(home, request, args.units))):
            raise SeisdialError("the archive has no broadband records of that time and place")
        analysis = solving.analyse(traces, request, library, subevents=args.subevents)
        doubts = analysis.solution.doubts
        quake = None if doubts else solving.enter(home, analysis, event, user_name())
        for path in args.output:
            for written in solving.write(home, analysis, quake, path):
                print(f"wrote {written}", file=sys.stderr)
    record = {"event": quake and quake.name} | analysis.as_record()
    if args.json:
        print(json.dumps(record, indent=2))
    else:
        _print(record)
    if doubts:
        print(f"not to be trusted, and not in the catalogue: {'; '.join(doubts)}", file=sys.stderr)
    return 1 if doubts else 0


def summary(r: dict[str, Any]) -> str:
    planes = " and ".join("{:.0f}/{:.0f}/{:.0f}".format(*plane) for plane in r["planes"])
    return (
        f"Mw {r['mw']:.2f} at {r['depth_km']:g} km, {planes}, "
        f"DC/CLVD/ISO {r['dc']:.0f}/{r['clvd']:.0f}/{r['iso']:.0f}, "
        f"VR {r['vr']:.0f}%, grade {r['grade']}"
    )


def _request(home: Home, args: argparse.Namespace) -> tuple[Request, int | None]:
    from sqlalchemy.orm import Session

    from centre_agent.formats.hypocentre import Hypocentre
    from centre_agent.store import catalogue
    from centre_agent.tensor.solving import request_of

    given, event = (args.time, args.latitude, args.longitude), None
    if given.count(None) != (3 if args.event else 0):
        raise UsageError("give either --event, or --time, --latitude and --longitude")
    if args.event:
        with Session(home.engine) as session:
            event, _, h = catalogue.required(session, args.event)
        if not h.is_placed:
            raise UsageError(f"{args.event} has not been located")
    else:
        try:
            h = Hypocentre(*given)
        except FormatError as error:
            raise UsageError(str(error)) from None
    h = h if args.magnitude is None else replace(h, magnitude=args.magnitude)
    options = {name: getattr(args, name) for name in ("depth", "length", "stations", *_SWITCHES)}
    request = request_of(h, band=args.band and tuple(args.band), **options)
    request.bands(5)  # which checks it
    return request, event


def _print(r: dict[str, Any]) -> None:
    print(summary(r))
    elements = "  ".join(f"M{name} {value:.3e}" for name, value in r["tensor_ned_nm"].items())
    print(f"M0 {r['m0_nm']:.3e} N m; north, east, down: {elements}")
    if errors := r["uncertainty"]:
        print("Standard errors: {kagan:.0f}°, {mw:.2f} in Mw, {depth:.0f} km".format(**errors))
    rounds = ", ".join(f"{vr:.0f}" for vr in r["iterations"])
    print(
        "{:g}-{:g} Hz".format(*r["band_hz"]),
        f"{r['filter']} {r['motion']}; VR by round: {rounds}\n",
    )
    _table(r["stations"], ("station", "distance_km", "azimuth_deg", "components", "shift_s", "vr"))
    for name, why in r["rejected"].items():
        print(f"Left out {name}: {why}")
    for note in r["notes"]:
        print(f"Note: {note}")
    if process := r.get("source_process"):
        print(f"\nSubevents: Mw {process['mw']:.2f} in all, VR {process['vr']:.0f}%")
        _table(
            process["subevents"],
            ("time_s", "north_km", "east_km", "depth_km", "mw", "strike", "dip", "rake"),
        )


def _table(rows: list[dict[str, Any]], columns: tuple[str, ...]) -> None:
    print_table(
        [name.capitalize() for name in columns], ([row[n] for n in columns] for row in rows)
    )
