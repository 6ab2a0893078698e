"""Picks, events, locations and mechanisms, against those of real networks. All use the defaults."""

import csv
import statistics
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sqlalchemy.orm import Session

from centre_agent.detect.picker import pick
from centre_agent.earth.geodesy import Map, distance_km
from centre_agent.earth.mechanism import Mechanism
from centre_agent.earth.zones import JST
from centre_agent.events.relocation import Relocator
from centre_agent.formats.event_csv import read_event_csv
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.formats.picks import ARRIVALS
from centre_agent.formats.win_picks import read_pick_file
from centre_agent.home import Home, create_home
from centre_agent.store import catalogue
from centre_agent.store.catalogue import readings
from hil.inline import InlineAgent
from hil.report import table, verdict
from protocol.mseed import read_mseed
from protocol.segment import Segment
from protocol.times import SECOND, parse_time

_SAME = 2 * SECOND


class Figure(NamedTuple):
    name: str
    value: float
    least: float | None = None
    most: float | None = None
    peer: str = ""

    @property
    def is_met(self) -> bool:
        return (self.least or 0) <= self.value <= (np.inf if self.most is None else self.most)


def run(data: Path, only: Iterable[str] = ()) -> bool:
    rows, is_met = [], True
    for name, measure in SETS.items():
        for figure in measure(data) if name in (only or SETS) else ():
            bound = f"≥ {figure.least:g}" if figure.least else f"≤ {figure.most or 0:g}"
            has_target = (figure.least, figure.most) != (None, None)
            target = verdict(bound, figure.is_met) if has_target else ""
            rows.append([name, figure.name, f"{round(figure.value, 3):g}", figure.peer, target])
            is_met &= figure.is_met
    table("From waveforms to a catalogue", ("Data", "", "Seisdial", "Peer", "Target"), rows)
    return is_met


def picks(data: Path) -> Iterator[Figure]:
    """Of each record, the strongest P, and the first S after it. A miss is a failure."""
    from obspy.signal.trigger import ar_pick

    folder = data / "detection/ncedc_picks"
    truth: dict[str, dict[str, int]] = defaultdict(dict)
    for row in _rows(folder / "picks.csv"):
        if row["components"] == "3":
            truth[row["event_id"]][row["phase"]] = parse_time(row["time"])
    misses = np.full((2, len(truth), 2), np.inf)
    for n, (name, times) in enumerate(sorted(truth.items())):
        segments = read_mseed((folder / f"waveforms/{name}.mseed").read_bytes()).segments
        found, after = pick(segments), 0
        for column, phase in enumerate("PS"):
            if given := [p for p in found if p.phase == phase and p.time > after]:
                after = max(given, key=lambda p: (p.score or 0) if phase == "P" else -p.time).time
                misses[0, n, column] = abs(after - times[phase]) / SECOND
        z, north, east = (s.samples - s.samples.mean() for s in sorted(segments, key=_name)[::-1])
        theirs = ar_pick(z, north, east, 100, 1, 20, 1, 0.1, 4, 1, 2, 8, 0.1, 0.2)
        misses[1, n] = np.abs(
            np.array(theirs) - [(times[p] - segments[0].start) / SECOND for p in "PS"]
        )
    for column, limit, least, tuned in ((0, 0.1, 90, 84), (1, 0.1, 70, 56), (1, 0.5, 90, 86)):
        is_hit, name = misses[..., column] <= limit + 1e-6, f"{'PS'[column]} within {limit} s, %"
        ours, peer = np.round(100 * is_hit.mean(axis=1), 1)
        yield Figure(name, ours, least, peer=f"ar_pick {peer:.0f}; tuned, {tuned}")
        yield Figure(
            "… of the half kept out of development", round(100 * is_hit[0, 1::2].mean(), 1)
        )


def amatrice(data: Path) -> Iterator[Figure]:
    folder = data / "detection/amatrice_2016"
    found, pairs = _detected(folder, "2016-10-18T00:00", "2016-10-18T00:10", "stations.xml")
    yield Figure("Events found, of 29", len(pairs), 24, peer="coincidence_trigger, tuned: 23")
    yield Figure("Unmatched", len(found) - len(pairs), most=13, peer="8")
    yield Figure("Median epicentre, km", _median(distance_km(*pair) for pair in pairs), most=1.5)
    sizes = [(a.magnitude, b.magnitude) for a, b in pairs]
    yield Figure("Median magnitude difference", _median(abs(a - b) for a, b in sizes if a and b))


def whataroa(data: Path) -> Iterator[Figure]:
    found, pairs = _detected(data / "detection/whataroa_2013", "2013-09-01", "2013-10-01")
    yield Figure("Events found, of 39", len(pairs), 30)
    yield Figure("Unmatched", len(found) - len(pairs))
    yield Figure("Median epicentre, km", _median(distance_km(*pair) for pair in pairs), most=2)


def calaveras(data: Path) -> Iterator[Figure]:
    folder = data / "detection/calaveras_1984"
    files = (folder / f"{name}.csv" for name in ("stations", "model", "events", "picks"))
    with _centre(files, ["locate", "--corrections"]) as home, Session(home.engine) as session:
        relocator, rows = Relocator(home), _rows(folder / "events.csv")
        quakes = [catalogue.required(session, row["event_id"]) for row in rows]
        events = [readings.standing(session, quake.id, relocator.names) for quake in quakes]
        began = time.process_time()
        for each in events:
            relocator.solver.locator.locate(each)
        speed = len(events) / (time.process_time() - began)
    misses = np.array(
        [
            [
                *Map(float(row["dd_latitude"]), float(row["dd_longitude"])).project(
                    h.latitude, h.longitude
                ),
                (h.depth or 0) - float(row["dd_depth_km"]),
            ]
            for row, (_, _, h) in zip(rows, quakes, strict=True)
            if row["dd_latitude"]
        ]
    )
    north, east, down = (misses - np.median(misses, axis=0)).T
    peer = "robust least squares: 0.10"
    yield Figure("Median epicentre, km", _median(np.hypot(north, east)), most=0.15, peer=peer)
    yield Figure("Median depth, km", _median(np.abs(down)), most=0.35, peer="0.21")
    yield Figure("Events located a second", round(speed), 100)


def northridge(data: Path) -> Iterator[Figure]:
    folder, angles = data / "detection/northridge_1994", {}
    files = folder / "events.csv", folder / "picks.csv"
    with _centre(files, ["locate"]) as home, Session(home.engine) as session:
        for row in _rows(folder / "mechanisms.csv"):
            if row["run"] == "example1" and row["event_id"] not in angles:
                theirs = Mechanism.of_plane(*(float(row[n]) for n in ("strike", "dip", "rake")))
                ours = catalogue.required(session, row["event_id"]).hypocentre.mechanism
                angles[row["event_id"]] = ours.angle_to(theirs) if ours else 120
    median = round(_median(angles.values()), 1)
    yield Figure("Median Kagan angle to HASH, °", median, most=6, peer="SKHASH: 3.9")


def nikko(data: Path) -> Iterator[Figure]:
    files = data / "win/hypomh/nikko1998.pick", data / "win/hypomh/struct.tbl"
    (theirs,) = read_pick_file(files[0].read_bytes(), JST, str).hypocentres
    with _centre(files, ["locate"]) as home, Session(home.engine) as session:
        ((_, _, ours),) = catalogue.quakes(session)
    north, east = Map(theirs.latitude, theirs.longitude).project(ours.latitude, ours.longitude)
    misses = {"North": north, "East": east, "Depth": (ours.depth or 0) - (theirs.depth or 0)}
    for (name, km), place in zip(misses.items(), (0, 3, 5), strict=True):
        yield Figure(
            f"{name} from hypomh, km", abs(km), most=round(theirs.covariance[place] ** 0.5, 2)
        )
    yield Figure("Magnitude", abs((ours.magnitude or 9) - (theirs.magnitude or 0)), most=0.1)


def jma(data: Path) -> Iterator[Figure]:
    def state() -> tuple[object, ...]:
        with Session(home.engine) as session:
            quakes = catalogue.quakes(session)
            sets = (each for q in quakes for each in readings.by_merge(session, q.id).values())
            count = sum(pick.phase in ARRIVALS for picks in sets for pick in picks)
            return count, quakes, [catalogue.reports(session, quake.id) for quake in quakes]

    deck = data / "jma/jma.deck.test.dat"
    with _centre([deck]) as home, Session(home.engine) as session:
        before = state()
        InlineAgent("centre", home.path).run("import", deck)
        is_changed, found = state() != before, [q.hypocentre for q in catalogue.quakes(session)]
    by_time = {h.time: h for h in found}
    wrong = 0
    for theirs in read_event_csv(
        (data / "jma/expected_deck2csv.csv").read_bytes(), UTC
    ).hypocentres:
        ours = by_time.get(theirs.time)
        wrong += not ours or not np.allclose(_numbers(ours), _numbers(theirs), 0, 6e-5)
    yield Figure("Events", len(found), 891, 891)
    yield Figure("Picks", int(str(before[0])), 24_723, 24_723)
    yield Figure("Events that differ from deck2csv's", wrong, most=0)
    yield Figure("Changed by a second import", is_changed, most=0)


SETS: dict[str, Callable[[Path], Iterator[Figure]]] = {
    "ncedc": picks,
    **{each.__name__: each for each in (amatrice, whataroa, calaveras, northridge, nikko, jma)},
}


def _detected(
    folder: Path, start: str, end: str, stations: str = "stations.csv"
) -> tuple[list[Hypocentre], list[tuple[Hypocentre, Hypocentre]]]:
    """What `detect` finds; and, one to one, those whose origins are within 2 s of the network's."""
    files = [folder / stations, folder / "model.csv", *sorted(folder.glob("waveforms/*"))]
    with _centre(files, ["detect", "--start", start, "--end", end]) as home:  # noqa: SIM117
        with Session(home.engine) as session:
            found = [quake.hypocentre for quake in catalogue.quakes(session)]
    listed = read_event_csv((folder / "events.csv").read_bytes(), UTC).hypocentres
    pairs: dict[Hypocentre, Hypocentre] = {}
    offers = ((ours, theirs) for ours in found for theirs in listed)
    for ours, theirs in sorted(offers, key=lambda pair: abs(pair[0].time - pair[1].time)):
        if (
            abs(ours.time - theirs.time) <= _SAME
            and ours not in pairs
            and theirs not in pairs.values()
        ):
            pairs[ours] = theirs
    return found, list(pairs.items())


@contextmanager
def _centre(files: Iterable[Path], *commands: list[str]) -> Iterator[Home]:
    with tempfile.TemporaryDirectory() as folder:
        create_home(path := Path(folder))
        for command in (["import", *map(str, files)], *commands):
            InlineAgent("centre", path).run(*command)
        with Home(path) as home:
            yield home


def _rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text().splitlines()))


def _median(values: Iterable[float]) -> float:
    return statistics.median(list(values) or [np.inf])


def _numbers(h: Hypocentre) -> list[float]:
    return [h.latitude, h.longitude, h.depth or 0, h.magnitude or 0]


def _name(segment: Segment) -> str:
    return segment.stream.channel
