"""Show one earthquake: every origin, magnitude and pick, each with its author."""

import argparse
import json
from collections import Counter
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

from centre_agent.cli.mt import summary
from centre_agent.formats.picks import CLIPPED
from protocol.host.cli import print_table
from protocol.times import format_time, whole_second

if TYPE_CHECKING:
    from sqlalchemy.orm import Session

    from centre_agent.formats.hypocentre import Hypocentre
    from centre_agent.formats.picks import Pick
    from centre_agent.store.inventory.names import Names

_ORIGIN = ("time", "latitude", "longitude", "depth_km", "magnitude", "magnitude_type", "rms_s")
_PICK = ("station", "channel", "phase", "time", "uncertainty", "polarity", "amplitude", "residual")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "event", metavar="EVENT", help="its id, as `events` lists it, or its author's"
    )
    parser.add_argument("--history", action="store_true", help="show who changed what, instead")
    parser.add_argument("--json", action="store_true")


def run(args: argparse.Namespace) -> int:
    from sqlalchemy.orm import Session

    from centre_agent.home import Home
    from centre_agent.store import catalogue
    from centre_agent.store.catalogue import readings, tensors
    from centre_agent.store.inventory.names import Names

    with Home(args.home) as home, Session(home.engine) as session:
        quake = catalogue.required(session, args.event)
        if args.history:
            return _history(session, quake.id, args.json)
        sizes = _magnitudes(session, quake.id)
        names, sets = Names(session), readings.by_merge(session, quake.id)
        reports = catalogue.with_picks(session, quake.id, readings.counting(sets, names))
        tensor = tensors.of(session, quake.id)
    picks = _picks(sets, names, reports[0])
    origins = [
        catalogue.as_record(quake._replace(hypocentre=h)) | {"outdated": h.is_outdated}
        for h in reports
    ]
    if args.json:
        whole = {"id": quake.name, "origins": origins, "picks": picks, "tensor": tensor}
        print(json.dumps(whole | {"magnitudes": sizes}, indent=2))
        return 0
    print(f"{quake.name}  {quake.hypocentre.region}\n{_state(origins[0])}")
    print("\nOrigins, the preferred one first")
    remarked = [o | {"remark": _remark(h)} for o, h in zip(origins, reports, strict=True)]
    _print(remarked, (*_ORIGIN, "author", "status", "remark"))
    if sizes:
        print("\nMagnitudes")
        _print(sizes, ("magnitude", "type", "author", "origin_time", "origin_author"))
    if clipped := reports[0].clipped_channels:
        print(f"\nClipped, and so left out of ML and Mv: {', '.join(clipped)}")
    if reports[0].may_be_large:
        print(f"The magnitude is at least {reports[0].least_magnitude:.1f}, and may be far more.")
    _print_shapes(reports[0])
    if tensor:
        print(f"\nMoment tensor: {summary(tensor)}")
    if picks:
        print("\nPicks")
        marked = [pick | {"counts": _counts(pick)} for pick in picks]
        _print(marked, (*_PICK, "author", "rank", "counts"))
    return 0


def _counts(pick: dict[str, Any]) -> str:
    if not pick["counts"]:
        return "replaced"
    if pick["note"] == CLIPPED:
        return "clipped"
    why = pick["doubt"] or ("" if pick["is_usable"] else "it has no weight")
    return f"no: {why}" if why else "yes"


def _state(record: dict[str, Any]) -> str:
    who, when = record["reviewed_by"], record["reviewed_at"]
    verdict = record["review"] + (f" by {who} at {when}" if who else "")
    parts = [record["type"], verdict, "with news since" if record["has_news"] else ""]
    return ", ".join(filter(None, parts))


def _remark(h: "Hypocentre") -> str:
    remarks = {
        "withdrawn": h.withdrawn,
        "rests on what was undone": h.is_outdated,
        f"from picks of {h.read_by}": h.read_by,
        f"magnitude of {h.magnitude_author}": h.magnitude_author,
    }
    return ", ".join(text for text, holds in remarks.items() if holds)


def _magnitudes(session: "Session", event: int) -> list[dict[str, Any]]:
    """The preferred one first, and a moment tensor's last."""
    from centre_agent.store import catalogue
    from centre_agent.store.catalogue import tensors

    rows = [(*m, format_time(h.time), h.author) for m, h in catalogue.magnitudes(session, event)]
    if tensor := tensors.of(session, event):
        author = tensors.author(session, event)
        rows.append((tensor["mw"], "Mw", author, tensor["time"], author))
    keys = "magnitude", "type", "author", "origin_time", "origin_author"
    return [dict(zip(keys, row, strict=True)) for row in dict.fromkeys(rows)]


def _history(session: "Session", event: int, as_json: bool) -> int:
    from centre_agent.store.catalogue import history

    steps: list[dict[str, Any]] = [
        {
            "revision": step.revision,
            "time": format_time(whole_second(step.time)),
            "author": step.author,
            "merge": step.merge.id,
            "kind": "undo" if step.is_undo else step.merge.kind or "import",
            "source": step.merge.source,
            "changes": list(map(str, step.differences)),
        }
        for step in history.of_event(session, event)
    ]
    if as_json:
        print(json.dumps({"revision": history.revision(session, event), "steps": steps}, indent=2))
        return 0
    print(f"The event is at revision {history.revision(session, event)}.")
    for step in steps:
        print("\n{revision}: {time}  {author}  {kind}, merge {merge} ({source})".format(**step))
        print("".join(f"  {change}\n" for change in step["changes"]), end="")
    return 0


def _picks(
    sets: dict[int, list["Pick"]], names: "Names", preferred: "Hypocentre"
) -> list[dict[str, Any]]:
    """In order of time. Those that count, which `preferred` has, have their arrivals."""
    from centre_agent.detect.screening import impossible_picks

    found, doubts = list[dict[str, Any]](), impossible_picks(preferred.picks, names.sites)
    arrivals = {(a.station, a.phase): a._asdict() for a in preferred.arrivals}
    # Of picks that are alike, as after importing a file twice, only the latest counts.
    standing = Counter(preferred.picks)
    stored = {replace(p, station=names.station(p.station)) for each in sets.values() for p in each}
    # A pick that counts may have one record's time and another's polarity.
    made_up = [pick for pick in standing if pick not in stored]
    for merge, picks in [(0, made_up), *reversed(sets.items())]:
        for given in picks:
            pick = replace(given, station=names.station(given.station))
            counts = standing[pick] > 0
            standing[pick] -= 1
            doubt = doubts.get(pick, "") if counts else ""
            arrival = arrivals.get((pick.station, pick.phase), {}) if counts and not doubt else {}
            own = {k: v for k, v in asdict(pick).items() if v is not None or k not in arrival}
            state = {"rank": pick.rank.name.lower(), "counts": counts, "merge": merge or None}
            found.append({"residual": None} | arrival | own | state | {"doubt": doubt})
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
