"""Show one earthquake: every origin and every pick, each with its author."""

import argparse
import json
from collections import Counter
from dataclasses import asdict, replace
from typing import Any

from centre_agent.cli.mt import summary
from protocol.host.cli import print_table
from protocol.times import format_time, parse_time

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
    from centre_agent.store import catalogue, readings, tensors
    from centre_agent.store.names import Names

    with Home(args.home) as home, Session(home.engine) as session:
        quake, names = catalogue.required(session, args.event), Names(session)
        reports, sets = catalogue.reports(session, quake.id), readings.by_merge(session, quake.id)
        standing = Counter(readings.standing(session, quake.id, names))
        tensor = tensors.of(session, quake.id)
    arrivals = {(a.station, a.phase): a._asdict() for a in reports[0].arrivals}
    picks: list[dict[str, Any]] = []
    for merge, given in ((n, each) for n in reversed(sets) for each in sets[n]):
        pick = replace(given, station=names.station(given.station))
        counts = standing[pick] > 0
        standing[pick] -= 1
        arrival = arrivals.get((pick.station, pick.phase), {}) if counts else {}
        state = {"time": format_time(pick.time), "rank": pick.rank.name.lower(), "counts": counts}
        picks.append({"residual": None} | arrival | _given(asdict(pick), arrival) | state)
        picks[-1]["merge"] = merge or None
    picks.sort(key=lambda pick: parse_time(pick["time"]))
    origins = [catalogue.as_record(quake._replace(hypocentre=h)) for h in reports]
    if args.json:
        whole = {"id": quake.name, "origins": origins, "picks": picks, "tensor": tensor}
        print(json.dumps(whole, indent=2))
        return 0
    print(f"{quake.name}  {quake.hypocentre.region}\n\nOrigins, the preferred one first")
    _print(origins, (*_ORIGIN, "author", "status"))
    if axes := reports[0].ellipsoid:
        shown = (
            "{:.2f} km towards {:.0f}°, plunge {:.0f}°".format(a.km, *a.direction) for a in axes
        )
        print(f"\n68% error ellipsoid: {'; '.join(shown)}")
    if mechanism := reports[0].mechanism:
        planes = " and ".join("{:.0f}/{:.0f}/{:.0f}".format(*plane) for plane in mechanism.planes)
        doubt, grade = reports[0].mechanism_uncertainty, reports[0].mechanism_grade
        print(f"Strike/dip/rake: {planes}" + (f", ±{doubt:.0f}°, grade {grade}" if doubt else ""))
    if tensor:
        print(f"\nMoment tensor: {summary(tensor)}")
    if picks:
        print("\nPicks")
        marked = [pick | {"counts": "yes" if pick["counts"] else "replaced"} for pick in picks]
        _print(marked, (*_PICK, "author", "rank", "counts"))
    return 0


def _given(pick: dict[str, Any], arrival: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in pick.items() if value is not None or name not in arrival}


def _print(records: list[dict[str, Any]], columns: tuple[str, ...]) -> None:
    print_table([name.capitalize() for name in columns], ([r[n] for n in columns] for r in records))
