"""How soon the site answers with a large catalogue, and how long its moment tensor form takes."""

import re
import tempfile
import time
import urllib.request
from html import unescape
from pathlib import Path

import numpy as np
from sqlalchemy import insert

from centre_agent.earth.regions import Regions
from centre_agent.formats.metadata import Position
from centre_agent.home import Home, create_home
from centre_agent.store.schema.catalogue import Event, Origin
from hil.agents import Agent
from hil.report import table, verdict
from protocol.errors import SeisdialError
from protocol.times import DAY, parse_time, to_datetime

EVENTS = 200_000
PAGE_TARGET, MAP_TARGET, TENSOR_TARGET = 0.2, 2.0, 3.0  # seconds
_END, _TRIES = parse_time("2026-01-01"), 7
_FILLING_IN = 5  # seconds
_PAGES = {
    "Front page": "index.html",
    "Grid of years and months": "catalogue.html",
    "A year": "catalogue/2025.html",
    "A month": "catalogue/2025-06.html",
    "A day": "catalogue/2025-06-15.html",
    "Search, no conditions": "search.html",
    "Search, its last page": f"search.html?page={EVENTS // 100}",
    "Search, all by magnitude": "search.html?order=magnitude",
    "Search by area, depth and magnitude": (
        "search.html?minlatitude=35&maxlatitude=37&minlongitude=139&maxlongitude=141"
        "&mindepth=20&minmagnitude=2"
    ),
    "Search by region": "search.html?region=honshu&order=magnitude",
    "Search by a rare region": "search.html?region=korea&order=magnitude",
    "Search that finds nothing": "search.html?region=atlantis",
    "Feed": "feed.xml",
}


def run(data: Path) -> bool:
    rows, met = [], []

    def note(name: str, times: list[list[float]], target: float) -> None:
        met.append(max(map(max, times)) <= target)
        cells = (f"{1000 * np.median(each):.0f} ({1000 * max(each):.0f})" for each in times)
        rows.append([name, *cells, verdict(f"{1000 * target:.0f}", met[-1])])

    with tempfile.TemporaryDirectory() as folder:
        spread, packed = (Agent("centre", Path(folder, f"{years}")) for years in (10, 1))
        for centre in (spread, packed):
            create_home(centre.home)
            with Home(centre.home) as home:
                fill(home, EVENTS, int(centre.home.name))
        with spread.running("--http", 0), packed.running("--http", 0):
            urls = [centre.address("serving") for centre in (spread, packed)]
            for url in urls:  # which starts the worker that draws, as any first visitor would
                _seconds(f"{url}/files/utc/maps/2000.png")
            for name, path in _PAGES.items():
                note(
                    name,
                    [[_seconds(f"{u}/en/{path}") for _ in range(_TRIES)] for u in urls],
                    PAGE_TARGET,
                )
            # Each asks for a second less, so that none is answered from memory.
            asked = [f"search.png?start=2025&end=2025-12-31T23:59:{59 - n}" for n in range(_TRIES)]
            note(
                "A year's map",
                [[_seconds(f"{u}/en/{path}") for path in asked] for u in urls],
                MAP_TARGET,
            )
            peer = [[_by_obspy(Path(folder), url)] for url in urls]
        rows.append(
            [
                "ObsPy: reading and filtering 2,000 of them as QuakeML",
                *(f"{1000 * t:.0f}" for (t,) in peer),
                "",
            ]
        )
        table(
            f"{EVENTS:,} events: median ms (and the slowest)",
            ("", "In ten years", "In one", "Target"),
            rows,
        )
        return _tensors(Path(folder, "tensor"), data / "2019-07-16-byron") and all(met)


def fill(home: Home, count: int, years: int) -> None:
    """Synthetic events in clusters around Japan, with Gutenberg and Richter's sizes."""
    random, regions = np.random.default_rng(0), Regions()
    along = random.uniform(0, 1, 300)
    centres = np.column_stack([31 + 13 * along, 131 + 14 * along**0.6]) + random.normal(
        0, 0.9, (300, 2)
    )
    levels = random.choice(
        [8, 12, 30, 60, 120, 350], len(centres), p=[0.4, 0.2, 0.2, 0.1, 0.07, 0.03]
    )
    which = random.integers(0, len(centres), count)
    places = (centres[which] + random.normal(0, 0.13, (count, 2))).round(3).tolist()
    depths = (levels[which] * random.lognormal(0, 0.2, count)).round(1).tolist()
    sizes = (1 + random.exponential(1 / np.log(10), count)).round(1).tolist()
    times = np.sort(_END - random.integers(1, years * 365 * DAY // 10**7, count) * 10**7).tolist()
    names = [regions.name(Position(*centre)) for centre in centres.tolist()]
    same: dict[str, object] = {
        "is_own": False,
        "preferred": True,
        "withdrawn": False,
        "magnitude_type": "M",
    }
    same |= dict.fromkeys(("author", "reference", "locality", "mechanism_grade"), "")
    same |= dict.fromkeys(("axes", "covariance", "arrivals"), ())
    with home.engine.begin() as connection:
        events = [
            {"id": n + 1, "name": f"{to_datetime(t):%Y%m%dT%H%M%S}-{n}"}
            for n, t in enumerate(times)
        ]
        connection.execute(insert(Event), events)
        origins = [
            same
            | {"event_id": n + 1, "time": times[n], "latitude": north, "longitude": east}
            | {
                "depth": depths[n],
                "magnitude": sizes[n],
                "region": names[which[n]],
                "reviewed": n % 3 > 0,
            }
            for n, (north, east) in enumerate(places)
        ]
        connection.execute(insert(Origin), origins)


def _tensors(path: Path, event: Path) -> bool:
    def shown(length: int) -> float:
        """The page, and then its picture."""
        began = time.perf_counter()
        with urllib.request.urlopen(f"{url}tensor.html?{origin}&length={length}&run=1") as reply:
            picture = re.search(r'class="sheet" src="([^"]+)"', reply.read().decode())
        if not picture:
            raise SeisdialError("the form gave no result")
        _seconds(url + unescape(picture[1]))
        return time.perf_counter() - began

    centre = Agent("centre", path)
    centre.run("init")
    centre.run("import", event / "stations.xml", event / "waveforms.mseed")
    origin = (
        "time=2019-07-16T20:11:01.47&latitude=37.8187&longitude=-121.7568&depth=12&magnitude=4.3"
    )
    firsts, later = [], []
    for _ in range(2):
        with centre.running("--http", 0):
            url = f"{centre.address('serving')}/en/"
            _seconds(f"{url}tensor.html?{origin}")
            time.sleep(_FILLING_IN)
            firsts.append(shown(150))
            later += [shown(length) for length in range(151, 156)]
    is_met = max(later) <= TENSOR_TARGET
    rows = [
        ["The very first, with its Green's functions", f"{firsts[0]:.1f}", ""],
        [
            f"The first after a restart, {_FILLING_IN} s after opening the form",
            f"{firsts[1]:.1f}",
            "",
        ],
        ["The slowest of ten others", f"{max(later):.1f}", verdict(f"{TENSOR_TARGET:g}", is_met)],
    ]
    table("The moment tensor form, Byron's 12 stations", ("", "Seconds", "Target"), rows)
    return is_met


def _by_obspy(folder: Path, url: str) -> float:
    import obspy

    file, _ = urllib.request.urlretrieve(
        f"{url}/fdsnws/event/1/query?limit=2000", folder / "some.xml"
    )
    began = time.perf_counter()
    obspy.read_events(file).filter("magnitude >= 2")
    return time.perf_counter() - began


def _seconds(url: str) -> float:
    began = time.perf_counter()
    with urllib.request.urlopen(url) as reply:
        reply.read()
    return time.perf_counter() - began
