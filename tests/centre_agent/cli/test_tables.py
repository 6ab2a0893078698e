"""Tables through `import`: its options, its dry run, and what is then located and listed."""

import json
import math
import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from centre_agent.earth.geodesy import Map
from protocol.times import SECOND, format_time, parse_time
from tests.input_samples import BULLETINS, TABLES, WIN_FILES

ORIGIN = parse_time("2021-02-03T04:05:06")
OFFSETS = {"A": (3, 2), "B": (-14, 6), "C": (5, -17), "D": (16, 9), "E": (-9, -19), "F": (2, 20)}
SPEEDS = {"P": 6.0, "S": 3.5}
SOUND = [
    (station, phase, math.hypot(*km, 8) / speed)
    for station, km in OFFSETS.items()
    for phase, speed in SPEEDS.items()
]


def write(name, text):
    Path(name).write_text(text, "utf-8")
    return name


def pick_table(picks, event=1):
    rows = (f"{event},{s},{p},{format_time(ORIGIN + round(t * SECOND))}\n" for s, p, t in picks)
    return "event_id,station,phase,time\n" + "".join(rows)


@pytest.fixture
def network(centre):
    places = {name: Map(36, 139).place(*km) for name, km in OFFSETS.items()}
    rows = "".join(f"XX.{name},{at.latitude},{at.longitude}\n" for name, at in places.items())
    write("model.csv", "top,vp,vs\n0,{P},{S}\n".format(**SPEEDS))
    centre("import", write("stations.csv", f"station,lat,lon\n{rows}"), "model.csv")
    return centre


def events(centre, home="home"):
    return json.loads(centre("events", "--json", home=home))


def assert_true_place(event):
    assert abs(parse_time(event["time"]) - ORIGIN) < SECOND / 50
    assert (event["latitude"], event["longitude"]) == pytest.approx((36, 139), abs=0.001)
    assert event["depth_km"] == pytest.approx(8, abs=0.1)


@pytest.mark.parametrize(
    ("picks", "used", "why"),
    [
        ([("A", "S", SOUND[0][2]), ("A", "P", SOUND[1][2]), *SOUND[2:]], 5, "before its P"),
        (SOUND + [(s, f"{p}g", t + 1.5) for s, p, t in SOUND], 6, "after the station's first"),
        ([*SOUND, ("B", "P", -3600)], 6, "minutes from the event's other picks"),
    ],
)
def test_picks_that_cannot_be_right_are_reported_and_not_located(network, picks, used, why):
    assert why in network("import", write("picks.csv", pick_table(picks)))
    for _ in ("as imported", "and located again"):
        (event,) = events(network)
        assert_true_place(event)
        assert (event["p_readings"], event["s_readings"]) == (used, used)
        network("locate", "--corrections")
    assert why in network("event", 1)
    shown = json.loads(network("event", 1, "--json"))["picks"]
    assert sum(pick["residual"] is not None for pick in shown) == 2 * used
    assert sum(bool(pick["doubt"]) for pick in shown) == len(picks) - 2 * used


def test_so_are_those_of_another_format(network):
    swapped = [("A", "S", SOUND[0][2]), ("A", "P", SOUND[1][2]), *SOUND[2:]]
    network("import", write("picks.csv", pick_table(swapped)))
    write("event.xml", network("events", "--format", "quakeml"))
    network("import", "stations.csv", "model.csv", home="other")
    assert "before its P" in network("import", "event.xml", home="other")
    network("locate", home="other")
    assert events(network, "other")[0]["p_readings"] == 5


def test_left_overs_under_an_id_of_their_own_are_not_located(network):
    strays = [(name, "P", 1000 * n) for n, name in enumerate(OFFSETS)]
    said = network("import", write("picks.csv", pick_table(strays, event=999)))
    assert "is not located" in said
    assert "span 83 minutes" in network("locate", status=1)
    assert events(network)[0]["latitude"] is None


def test_a_table_of_epochs_locates_with_the_places_of_the_time(centre):
    rows = ["sta,lat,lon,from,to"]
    for name, km in OFFSETS.items():
        then = Map(36, 139).place(*km)
        rows.append(f"XX.{name},{then.latitude + 0.1},{then.longitude},2022-01-01,")
        rows.append(f"XX.{name},{then.latitude},{then.longitude},2010,2021")
    write("model.csv", "top,vp,vs\n0,{P},{S}\n".format(**SPEEDS))
    centre("import", write("stations.csv", "\n".join(rows)), "model.csv")
    centre("import", write("picks.csv", pick_table(SOUND)))
    assert_true_place(events(centre)[0])


def test_our_own_list_comes_back(network):
    network("import", write("picks.csv", pick_table(SOUND)))
    network("import", write("few.csv", pick_table([("A", "P", 900)], event=2)))
    write("theirs.csv", "time,lat,lon,mag,magType,place\n2020-01-01 00:00,1,2,0.0,ML,-x\n")
    network("import", "theirs.csv")
    write("ours.csv", network("events", "--format", "csv"))
    assert "3 events known already" in network("import", "ours.csv")
    assert "3 new events" in network("import", "ours.csv", home="other")
    keys = ("time", "latitude", "longitude", "depth_km", "magnitude", "magnitude_type", "rms_s")
    ours, copies = ([[e[k] for k in keys] for e in events(network, h)] for h in ("home", "other"))
    assert copies == ours
    assert [row[1] is None for row in ours] == [False, False, True]


def stored(home):
    with closing(sqlite3.connect(next(Path(home).glob("*.*db*")))) as database:
        rows = [line for line in database.iterdump() if "worker" not in line]
    return rows, sorted(Path(home).glob("rejected/*"))


def test_a_dry_run_shows_rows_and_stores_nothing(centre):
    samples = TABLES | BULLETINS | {"zones.tbl": WIN_FILES["zones.tbl"]}
    samples["struct.tbl"], samples["bad.csv"] = WIN_FILES["struct.tbl"], "time,lat,lon\nsoon,1,2\n"
    samples["request.eml"] = "From: a@example.org\nSubject: request\n\nXX.A 2020-01-01 2020-01-02\n"
    centre("events")
    before = stored("home")
    said = centre("import", "--dry-run", *(write(*each) for each in samples.items()), status=1)
    assert stored("home") == before
    for line in (
        "XX.ONE: latitude 36.6493, longitude 139.4597, elevation 1283",
        "event a1: 2020-03-25T12:34:56Z, latitude 35.513, longitude 139.808, depth 60.5 km, M 4.1",
        "event a1: ONE P, 2020-03-25T12:34:58Z, ±0.05 s, up",
        "from 4.5 km: Vp 6.125 km/s, Vs 3.5 km/s",
        "N.ASOH: XX.ONE",
        "ONE: P +0.125 s, S +0.2 s",
        "columns left: site",
        "latitude 34.961, longitude 139.866",
    ):
        assert line in said


@pytest.mark.parametrize(
    ("flag", "said"),
    [
        ("note=depht", "'depht' is no meaning in a station table, which has network, station,"),
        ("lat=latitud3", "'latitud3' is no meaning. Those of each kind: event table: time,"),
        ("height=elevation", "it has no column 'height', only sta, lat, lon, note"),
        ("9=elevation", "it has no column '9'"),
    ],
)
def test_a_wrong_column_flag_is_refused(centre, flag, said):
    write("t.csv", "sta,lat,lon,note\nA,1.5,2.5,3\n")
    assert said in centre("import", "t.csv", "--column", flag, status=1)


def test_a_table_that_lacks_a_heading_is_told_how_to_get_it(centre):
    write("t.csv", "t0,lat,lon,depth,mag\n2020-01-01 09:00:00,33.45 S,70.66 W,16 km,4.6\n")
    assert "--column HEADING=MEANING" in centre("import", "t.csv", status=1)
    centre("import", "t.csv", "--column", "t0=time", "--timezone", "JST")
    (event,) = events(centre)
    assert (event["time"], event["latitude"]) == ("2020-01-01T00:00:00Z", -33.45)


def test_told_columns_outrank_a_likeness_to_another_format(centre):
    meanings = ("lon", "lat", "year", "month", "day", "Mw", "depth_m", "hour", "minute", "second")
    write("t.txt", "139.5\t36.5\t2020\t5\t6\t3.1\t800\t7\t8\t45.5\n")
    centre("import", "t.txt", *(f"--column={n}={each}" for n, each in enumerate(meanings, 1)))
    (event,) = events(centre)
    assert (event["time"], event["depth_km"]) == ("2020-05-06T07:08:45.5Z", 0.8)


def test_hemispheres_and_units_do_not_make_a_table_a_message(centre):
    write("t.txt", "time\tlat\tlon\tdepth\n2020-01-01 16:10:22\t33.45 S\t70.66 W\t16.0 km\n")
    assert "event table" in centre("import", "t.txt")
    assert events(centre)[0]["time"] == "2020-01-01T16:10:22Z"


def test_the_zone_is_applied_or_said_not_to_be(network):
    text = pick_table([(s, p, t + 9 * 3600) for s, p, t in SOUND]).replace("Z", "")
    said = network("import", "--timezone", "JST", "model.csv", write("picks.csv", text))
    assert "--timezone does not apply" in said
    assert_true_place(events(network)[0])
    said = network("import", "--timezone", "JST", write("own.csv", pick_table(SOUND)))
    assert "all its times name their own zone" in said
    assert len(events(network)) == 1


def test_the_network_is_given_to_stations_that_name_none(centre):
    names = [write(name, TABLES[name]) for name in ("picks.csv", "corrections.csv", "events.csv")]
    deck = write("deck.txt", BULLETINS["jma.txt"].replace("N.ASOH", "ASOH  "))
    message = write("message.txt", BULLETINS["information.txt"])
    said = centre("import", "--dry-run", "--network", "KU", *names, deck, message)
    for words in ("KU.ONE P,", "KU.TWO: P -0.05 s", "KU.ASOH S,"):
        assert words in said
    assert said.count("--network d") == 2  # does not apply to the events, or to the message


@pytest.mark.parametrize("name", ["stations.csv", "aliases.csv", "jma.txt"])
def test_another_network_is_refused(centre, name):
    write(name, (TABLES | BULLETINS)[name])
    assert "leave out --network" in centre("import", "--network", "KU", name, status=1)


def test_no_command_needs_a_locale_of_utf8(centre):
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    ascii_only.pop("PYTHONIOENCODING", None)
    program = "import sys, centre_agent.cli as cli; sys.exit(cli.main())"

    def run(*args):
        command = [sys.executable, "-c", program, "-C", "home", *args]
        done = subprocess.run(command, env=ascii_only, capture_output=True, check=True)
        return done.stdout.decode()

    centre("events")
    write("地震.csv", "time,lat,lon,機関\n2020-05-06T07:08:45Z,36.5,139.5,気象庁\n")
    assert run("import", "地震.csv", "--column", "機関=author").startswith("地震.csv: event table")
    assert ",気象庁," in run("events", "--format", "csv")
    assert "Them only: 1" in run("compare", "--agency", "気象庁")
