"""Has a release make a centre's home with something of everything, and say what is in it.

The release's Python runs this file as a script, in an empty folder. So `main` and its helpers use
the names that were released; `answers` and `run` also serve today's code.
"""

import io
import json
import sys
from contextlib import redirect_stdout
from fractions import Fraction
from pathlib import Path

import numpy as np

from centre_agent import cli
from hil.scene import MODEL, Scene, Shock
from protocol.mseed import write_mseed
from protocol.segment import Segment, Timing, TimingFlag
from protocol.streams import StreamId
from protocol.times import SECOND, format_time, parse_time

T0 = parse_time("2025-12-31T23:58")  # so the records run into a new year
LARGE = T0 - 3600 * SECOND
ACCEPTED, REJECTED, MERGED = Shock(30, 2, -3), Shock(80, -4, 5, 10), Shock(130, 6, 6)
UNTOUCHED, THEIRS = Shock(180, -5, -5), Shock(215, 0, 0)
SCENE = Scene(9, 240, [ACCEPTED, REJECTED, MERGED, UNTOUCHED])
WINDOW = ("--start", "2025-12-31", "--end", "2026-01-02")
SCENE_WINDOW = ("--start", "2025-12-31T23:58", "--end", "2026-01-01T00:02")
UNLISTED = ("20251231T232440", "20251231T235920")  # withdrawn by its author; rejected by us
PASSWORD = "a synthetic password"


def run(home, *args):
    """Run a command of the centre in this process, and return its standard output."""
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "utf-8")) as output:
        status = cli.main(["-C", str(home), *map(str, args)])
    assert status == 0, args
    output.seek(0)
    return output.read()


def answers(home):
    """What the commands say of the home, by command line."""
    names = [event["id"] for event in json.loads(run(home, "events", "--json"))]
    lines = [
        *(f"events --format {name}" for name in ("table", "csv", "json", "quakeml", "picks")),
        *(f"event {name} --json" for name in [*names, *UNLISTED]),
        *(f"queue --all --json --kind {kind}" for kind in ("fetch", "mail", "cut", "tensor")),
        *("merges", "triggers --format json", "station list", "operator list"),
        " ".join(["coverage --json --gaps", *WINDOW]),
    ]
    said = {line: run(home, *line.split()) for line in lines}
    run(home, "events", "--format", "win", "-o", folder := Path(f"{home}-picks"))
    return said | {"pick files": {path.name: path.read_text() for path in folder.glob("*.???")}}


def main():
    Path("home").mkdir()
    Path("home/centre.toml").write_text(
        'name = "Old centre"\nevents.stale_days = 36500\n'
        '[mail]\nhost = "127.0.0.1"\nsender = "centre@net.example"\n'
        '[[mailing_list]]\nname = "duty"\nto = ["duty@net.example"]\n'
    )
    _add_network()
    _add_bulletins()
    run("home", "detect", *SCENE_WINDOW)
    _take(_agency_picks(ACCEPTED))
    _review()
    _add_tensor()
    run("home", "queue", "add", "XX.S0000", *WINDOW, "--priority", 70)
    said = {"before the last merge": answers("home")}
    Path("last merge").write_text(_agency_picks(MERGED, THEIRS), "utf-8")
    run("home", "import", "last merge")
    said["at the end"] = answers("home")
    run("home", "export", *WINDOW, "-o", "export.mseed")
    run("home", "backup", "backups")
    Path("said.json").write_text(json.dumps(said))


def _at(seconds):
    return format_time(T0 + round(seconds * 1000) * (SECOND // 1000))


def _take(data):
    Path("input").write_bytes(data if isinstance(data, bytes) else data.encode())
    run("home", "import", "input")


def _sites(sites):
    rows = (f"{name},{north},{east}\n" for name, (north, east) in sites.items())
    return "station,latitude,longitude\n" + "".join(rows)


def _add_network():
    from hil.demo.quake import write_inventory

    write_inventory(Path("stations.xml"))
    run("home", "import", "stations.xml")
    _take(_sites(SCENE.sites()))
    _take("alias,station\n" + "".join(f"A{n},S000{n}\n" for n in range(5)))
    _take(MODEL)
    stream, doubtful = StreamId.parse("XX.S0000..VKI"), Timing(20, TimingFlag.QUESTIONABLE)
    floats = [  # with a gap, and then an overlap
        Segment(stream, T0 + start * SECOND, Fraction(1, 10), np.arange(50) / 7 + start, doubtful)
        for start in (0, 900, 1200)
    ]
    _take(b"".join(map(write_mseed, [*SCENE.segments(T0), *floats])))
    Path("key").write_text(bytes(range(32)).hex())
    run("home", "station", "add", "XX.S0000", "--key-file", "key", "--number", "1")
    sys.stdin = io.StringIO(f"{PASSWORD}\n")
    run("home", "operator", "add", "ada")


def _add_bulletins():
    """One event is revised, one is withdrawn, and one has two authors."""
    head = "id,time,latitude,longitude,depth,magnitude,magnitude_type,author,status\n"
    for rows in (
        [
            f"a1,{format_time(LARGE)},36,138,10,4.6,Mj,JMA,automatic",
            f"a2,{_at(-2000)},35.2,139.1,30,3.4,Mj,JMA,automatic",
            f"a3,{_at(-1000)},37.1,138.4,5,3.9,Mj,JMA,automatic",
        ],
        [f"a3,{_at(-999.5)},37.15,138.45,7,4.1,Mj,JMA,reviewed"],
        [f"a2,{_at(-2000)},35.2,139.1,30,3.4,Mj,JMA,deleted"],
        [f"us7,{_at(-999)},37.2,138.5,10,4.3,mb,US,automatic"],
    ):
        _take(head + "\n".join(rows))


def _agency_picks(*shocks):
    """JMA's records, with five of our stations under other names and one of its own."""
    from tests.jma import arrival, deck, hypocentre

    text = ""
    for shock in shocks:
        time = parse_time(_at(shock.seconds))
        times = ([parse_time(_at(t + 0.03)) for t in SCENE.arrivals(n, shock)] for n in range(5))
        picks = [arrival(f"A{n}", *each) for n, each in enumerate(times)]
        origin = hypocentre(time, shock.place[0] + 0.05, shock.place[1], 20, 2.1, "十勝")
        text += deck(origin, *picks, arrival("FAR", time + 9 * SECOND))
    return text


def _review():
    from centre_agent.bulletins.review import Change, accept, reject, repick
    from sqlalchemy.orm import Session

    from centre_agent.home import Home
    from centre_agent.store.catalogue import quakes

    with Home(Path("home")) as home:
        with Session(home.engine) as session:
            first, second, _, _ = (q for q in quakes(session) if q.hypocentre.time > T0)
        moved = parse_time(_at(SCENE.arrivals(6, ACCEPTED)[0] - 0.02))
        changes = [Change("XX.S0006", "P", moved, -1), Change("XX.S0007", "S", None)]
        accept(home, repick(home, first, changes, "ada"))
        reject(home, second)
        with Session(home.engine) as session:
            accept(home, next(q for q in quakes(session) if q.hypocentre.reference == "a3"))


def _add_tensor():
    """From the release's own Green's functions, since only the keeping of it is tested."""
    from centre_agent.source import greens

    from centre_agent.earth.geodesy import Map

    distances, sites, records = (60, 90, 120, 150), {}, b""
    functions = greens.compute(greens.media_of(greens.FNET), [11], distances, greens.Sampling())
    for n, km in enumerate(distances):
        azimuth = 20 + 85 * n
        weights = np.array([1e16, -1e16, 0, 4e15, 0, 0]) @ greens.weights_at(azimuth)
        motion = np.pad(weights @ functions[0, n], ((0, 0), (300, 300)))
        noise = np.random.default_rng(n).normal(0, np.abs(motion).max() / 1000, motion.shape)
        up, radial, transverse = motion + noise
        cos, sin = np.cos(np.radians(azimuth)), np.sin(np.radians(azimuth))
        sites[f"XX.B{n}"] = Map(36, 138).place(km * cos, km * sin)
        rows = up, radial * cos - transverse * sin, radial * sin + transverse * cos
        for name, row in zip("ZNE", rows, strict=True):
            stream, start = StreamId("XX", f"B{n}", "", f"LH{name}"), 300 + greens.LEAD
            records += write_mseed(Segment(stream, LARGE - start * SECOND, Fraction(1), row))
    _take(_sites(sites))
    _take(records)
    run("home", "mt", "--event", "a1", "--units", "m/s", "--depth", 11, "--exact")


if __name__ == "__main__":
    main()
