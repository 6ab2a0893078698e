"""Show one earthquake: every origin and every pick, each with its author."""

import argparse
import json
from collections import Counter
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

from centre_agent.cli.mt import summary
from protocol.host.cli import print_table
from protocol.times import format_time

if TYPE_CHECKING:
    from sqlalchemy.orm import Session

    from centre_agent.formats.hypocentre import Hypocentre

_ORIGIN = ("time", "latitude", "longitude", "depth_km", "magnitude", "magnitude_type", "rms_s")
_PICK = ("station", "channel", "phase", "time", "uncertainty", "polarity", "amplitude", "residual")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "event", metavar="EVENT", help="its id, as `events` lists it, or its author's"
    )
    parser.add_argument("--json", action="store_true")


def run(args: argparse.Namespace) -> int:
    from sqlalchemy.orm import Session

    from centre_agent.home import Home
    from centre_agent.store import catalogue
    from centre_agent.store.catalogue import tensors

    with Home(args.home) as home, Session(home.engine) as session:
        quake = catalogue.required(session, args.event)
        reports, tensor = catalogue.reports(session, quake.id), tensors.of(session, quake.id)
        picks = _picks(session, quake.id, reports[0])
    origins = [catalogue.as_record(quake._replace(hypocentre=h)) for h in reports]
    if args.json:
        whole = {"id": quake.name, "origins": origins, "picks": picks, "tensor": tensor}
        print(json.dumps(whole, indent=2))
        return 0
    print(f"{quake.name}  {quake.hypocentre.region}\n\nOrigins, the preferred one first")
    _print(origins, (*_ORIGIN, "author", "status"))
    _print_shapes(reports[0])
    if tensor:
        print(f"\nMoment tensor: {summary(tensor)}")
    if picks:
        print("\nPicks")
        marked = [pick | {"counts": "yes" if pick["counts"] else "replaced"} for pick in picks]
        _print(marked, (*_PICK, "author", "rank", "counts"))
    return 0


def _picks(session: "Session", event: int, preferred: "Hypocentre") -> list[dict[str, Any]]:
    """In order of time. Those that count have their arrivals."""
    from centre_agent.store.catalogue import readings
    from centre_agent.store.inventory.names import Names

    names, found = Names(session), list[dict[str, Any]]()
    arrivals = {(a.station, a.phase): a._asdict() for a in preferred.arrivals}
    # Of picks that are alike, as after importing a file twice, only the latest counts.
    standing = Counter(readings.standing(session, event, names))
    for merge, picks in reversed(readings.by_merge(session, event).items()):
        for given in picks:
            pick = replace(given, station=names.station(given.station))
            counts = standing[pick] > 0
            standing[pick] -= 1
            arrival = arrivals.get((pick.station, pick.phase), {}) if counts else {}
            own = {k: v for k, v in asdict(pick).items() if v is not None or k not in arrival}
            state = {"rank": pick.rank.name.lower(), "counts": counts, "merge": merge or None}
            found.append({"residual": None} | arrival | own | state)
    found.sort(key=lambda pick: pick["time"])
    return [pick | {"time": format_time(pick["time"])} for pick in found]


def _print_shapes(h: "Hypocentre") -> None:
    """Of its errors, and of its fault."""
    if axes := h.ellipsoid:
        shown = (
            "{:.2f} km towards {:.0f}°, plunge {:.0f}°".format(a.km, *a.direction) for a in axes
        )
        print(f"\n68% error ellipsoid: {'; '.join(shown)}")
    if h.mechanism:
        planes = " and ".join("{:.0f}/{:.0f}/{:.0f}".format(*plane) for plane in h.mechanism.planes)
        doubt, grade = h.mechanism_uncertainty, h.mechanism_grade
        print(f"Strike/dip/rake: {planes}" + (f", ±{doubt:.0f}°, grade {grade}" if doubt else ""))


def _print(records: list[dict[str, Any]], columns: tuple[str, ...]) -> None:
    print_table([name.capitalize() for name in columns], ([r[n] for n in columns] for r in records))
