"""`detect`, merges and the catalogue, through the command line."""

import csv
import io
import json
from email.message import EmailMessage
from pathlib import Path

import numpy as np
import obspy
import pytest
from obspy.io.quakeml.core import _validate

from centre_agent.earth.geodesy import Map, distance_km
from centre_agent.formats.pmon import Trigger
from centre_agent.home import Home
from centre_agent.store import jobs
from centre_agent.store.catalogue import triggers
from hil.bench import catalogue as bench
from hil.scene import MODEL, Scene, Shock
from protocol.mseed import write_mseed
from protocol.spans import Span
from protocol.times import SECOND, format_time, parse_time
from tests.jma import arrival, deck, hypocentre
from tests.support import shared_data

T0 = parse_time("2000-11-22T15:00")
FIRST, SECOND_, OURS = Shock(30, 2, -3), Shock(38, -4, 5, 10), Shock(110, 6, 6)
THEIRS = Shock(175, 0, 0)  # too small for us
SCENE = Scene(9, 220, [FIRST, SECOND_, OURS])
WINDOW = ("--start", format_time(T0), "--end", format_time(T0 + 220 * SECOND))


def at(seconds):
    return T0 + round(seconds * SECOND)


def bulletin(shocks=(FIRST, SECOND_, THEIRS), late=0.03):
    """The agency reads five of our stations, under other names, and one of its own."""
    text = ""
    for shock in shocks:
        times = ([at(t + late) for t in SCENE.arrivals(n, shock)] for n in range(5))
        picks = [arrival(f"HU.A{n}", *each) for n, each in enumerate(times)]
        origin = hypocentre(
            at(shock.seconds), shock.place[0] + 0.05, shock.place[1], 20, 2.1, "十勝"
        )
        text += deck(origin, *picks, arrival("FAR", at(shock.seconds + 9)))
    return text


@pytest.fixture
def network(centre):
    rows = "".join(f"{name},{north},{east}\n" for name, (north, east) in SCENE.sites().items())
    files = {
        "stations.csv": f"station,latitude,longitude\n{rows}".encode(),
        "aliases.csv": (
            "alias,station\n" + "".join(f"HU.A{n},S000{n}\n" for n in range(5))
        ).encode(),
        "model.csv": MODEL.encode(),
        "data.mseed": b"".join(map(write_mseed, SCENE.segments(T0))),
    }

    def run(*args, **options):
        return centre(*args, **options)

    def take(text, encoding="utf-8", **options):
        Path("in").write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return centre("import", "in", **options)

    def set_up(settings=""):
        Path("home").mkdir()
        Path("home/centre.toml").write_text(settings)
        for name, data in files.items():
            Path(name).write_bytes(data)
        centre("import", *files)

    run.take, run.set_up = take, set_up
    run.json = lambda *args: json.loads(centre(*args))
    run.events = lambda *args: run.json("events", "--format", "json", *args)
    run.state = lambda: [run.json("event", e["id"], "--json") for e in run.events()]
    return run


def assert_located(records, shocks):
    assert [parse_time(e["time"]) for e in records] == pytest.approx(
        [at(shock.seconds) for shock in shocks], abs=0.15 * SECOND
    )
    for e, shock in zip(records, shocks, strict=True):
        assert distance_km(Map(e["latitude"], e["longitude"]), Map(*shock.place)) < 0.5


def counting(event):
    picks = (p for p in event["picks"] if p["counts"] and p["phase"] == "P")
    return {p["station"][-1]: p["rank"][:2] for p in picks}


def test_detect_saves_windows_lists_triggers_and_is_idempotent(network):
    network.set_up()
    assert "2 triggers, 3 events" in network("detect", *WINDOW)
    assert_located(network.events(), [FIRST, SECOND_, OURS])
    before, (first, _) = network.state(), network.json("triggers", "--format", "json")
    saved = obspy.read(str(min(Path("home/triggers/2000-11").glob("*.mseed")))).merge(-1).sort()
    start, end = (round((parse_time(first[edge]) - T0) / 1e7) for edge in ("on", "off"))
    assert (len(saved), saved[2].id) == (27, "XX.S0000..EHZ")
    assert np.array_equal(saved[2].data, SCENE.ground[0, start - 2000 : end + 3000])
    listed = Path("home/triggers/2000-11/pmon.out").read_text()
    assert listed == network("triggers", "--format", "pmon")
    assert listed.startswith("001123.000032 on, at XX.S000")
    network("detect", *WINDOW)
    network("detect", "--start", format_time(at(100)), "--end", format_time(at(115)))
    assert (network.state(), len(network.json("triggers", "--format", "json"))) == (before, 2)

    Path("home/centre.toml").write_text("detect.min_stations = 10")
    network("detect", *WINDOW)
    assert network.events() == []


@pytest.mark.parametrize("setting", ["detect.min_stations = 10", 'trigger.channels = "EHZ"'])
def test_detect_leaves_alone_the_events_before_its_window(network, setting):
    network.set_up()
    network("detect", *WINDOW)
    before = network.state()
    Path("home/centre.toml").write_text(setting)
    network("detect", "--start", format_time(at(38)), "--end", format_time(at(45)))
    after = network.state()
    assert (after[0], after[-1]) == (before[0], before[-1])
    assert before[1] not in after


def test_detect_does_not_cut_a_trigger_that_began_before_it_looked(network):
    network.set_up()
    with Home(Path("home")) as home, jobs.writing(home.engine) as session:
        known = Trigger(at(-400), at(112.5), ("far",), ("XX.FAR",))
        triggers.record(session, known, Span(at(-420), at(150)), triggers.OURS)
    network("detect", "--start", format_time(at(112)), "--end", format_time(at(120)))
    (trigger,) = network.json("triggers", "--format", "json")
    assert (trigger["on"], len(trigger["stations"])) == (format_time(at(-400)), 10)


def test_a_review_by_command(network):
    network.set_up()
    network.take(bulletin([FIRST, THEIRS]))
    first, second = (event["id"] for event in network.events())
    assert network("review", first, "--accept", "--author", "ada").endswith("accepted; merge 2\n")
    said = network("review", first, "--reject", "--revision", 1, "--author", "ben", status=1)
    assert "from none to accepted by ada, and yours is rejected by ben" in said
    assert "did you mean duplicate?" in network("review", second, "--type", "duplicat", status=2)
    network("review", second, "--type", "Duplicate")
    for options, names in (
        ((), [first]),
        (("--review", "accepted", "--type", "earthquake"), [first]),
        (("--review", "unreviewed"), []),
        (("--type", "duplicate"), [second]),
    ):
        assert [event["id"] for event in network.events(*options)] == names
    network("merges", "--undo", 2)
    history = network.json("event", first, "--history", "--json")
    assert [(step["kind"], step["changes"]) for step in history["steps"]] == [
        ("import", []),
        ("review", ["the verdict from none to accepted by ada"]),
        ("undo", ["the verdict from accepted by ada to none"]),
    ]
    assert network("event", first, "--history").startswith("The event is at revision 5.")


def test_a_merge_from_start_to_undo(network, database):
    network.set_up(database)
    network("detect", *WINDOW)
    name, found = network.events()[0]["id"], network.state()
    time = format_time(at(SCENE.arrivals(0, FIRST)[0] - 0.02))
    network.take(f"event_id,station,phase,time,author\n{name},S0000,P,{time},duty\n")
    reviewed = network.state()
    said = network.take(bulletin(), "euc_jp")
    assert (
        "1 new event, 2 events revised, 33 picks, 2 events in our triggers, 2 events relocated"
        in said
    )

    first, _, _, theirs = merged = network.state()
    assert counting(first) == {"0": "an"} | dict.fromkeys("1234R", "ag") | dict.fromkeys(
        "5678", "au"
    )
    assert [(o["author"], o["status"]) for o in first["origins"]] == [
        ("Seisdial", "reviewed"),
        ("JMA", "reviewed"),
        ("Seisdial", "automatic"),
    ]
    assert_located(network.events()[:3], [FIRST, SECOND_, OURS])  # and not where JMA put them
    assert [origin["author"] for origin in theirs["origins"]] == ["JMA"]
    cut = obspy.read(f"home/events/{theirs['id']}/waveforms.mseed")
    assert (len(cut), cut[0].stats.npts) == (27, pytest.approx(5700, abs=100))
    assert [f["found_by"] for f in network.json("compare", "--json")] == [
        "both",
        "both",
        "us",
        "them",
    ]

    assert "3 events known already" in network.take(bulletin(), "shift_jis")
    network("detect", *WINDOW)
    assert network.state() == merged
    assert "in 3 events" in network("merges", "--undo", 3)
    assert network.state() == reviewed
    network("merges", "--undo", 2)
    assert network.state() == found
    network("merges", "--undo", 1)
    assert (network.state(), network("merges")) == ([], "No merges.\n")
    assert network("merges", "--all").count(" by ") == 3
    assert "has undone it" in network("merges", "--undo", 1, status=2)


def test_the_agency_may_come_first_and_revise_itself(network):
    network.set_up()
    network.take(bulletin())
    network("detect", *WINDOW)
    assert [f["found_by"] for f in network.json("compare", "--json")] == [
        "both",
        "both",
        "us",
        "them",
    ]
    before = network.events()[0]
    network.take(bulletin([FIRST], late=0.1))
    assert len(network.events()) == 4
    assert 0 < parse_time(network.events()[0]["time"]) - parse_time(before["time"]) < 0.2 * SECOND
    assert sum(p["counts"] and p["rank"] == "agency" for p in network.state()[0]["picks"]) == 11
    network("merges", "--undo", 1)
    assert [f["found_by"] for f in network.json("compare", "--json")] == ["both", "us", "us"]


def test_an_earthquake_seconds_later_is_another_even_in_another_file(network):
    network.set_up()
    for shock in (FIRST, Shock(34, -10, 12)):
        assert "1 new event" in network.take(bulletin([shock]))


@pytest.mark.parametrize("seconds", [-60, -365 * 86_400])
def test_one_mistimed_pick_does_not_double_an_event(network, seconds):
    network.set_up()
    network("detect", "--start", format_time(at(100)), "--end", format_time(at(120)))
    times = (at(SCENE.arrivals(n, OURS)[0] + seconds * (n == 4)) for n in range(9))
    rows = "".join(f"7,S000{n},P,{format_time(time)}\n" for n, time in enumerate(times))
    assert "1 event revised" in network.take(f"event,station,phase,time\n{rows}")
    assert_located(network.events(), [OURS])


def test_picks_may_come_before_their_event(network):
    network.set_up()
    rows = (f"7,S000{n},P,{format_time(at(SCENE.arrivals(n, OURS)[0]))}\n" for n in range(9))
    network.take("event,station,phase,time\n" + "".join(rows))
    network.take(f"id,time,latitude,longitude,magnitude\n7,{format_time(at(110))},36,138,2.2\n")
    assert_located(network.events("--min-magnitude", 2.2), [OURS])


@pytest.mark.parametrize("charset", ["iso-2022-jp", "shift_jis", "euc-jp", "utf-8"])
@pytest.mark.parametrize("is_declared", [False, True])
def test_records_in_mail_against_a_pmon_list(centre, charset, is_declared):
    mail = EmailMessage()
    mail["From"], mail["Subject"] = "seis@agency.example", "hypocenter data from JMA"
    mail.set_content(f"Just the records:\n\n{bulletin()}", charset=charset, cte="base64")
    bare = b"From seis@agency.example Fri Nov 24 11:02 JST 2000\nFrom: seis@agency.example\n"
    bare += b"Subject: hypocenter data from JMA\nContent-Type: text\n\n" + bulletin().encode(
        charset
    )
    Path("mail").write_bytes(mail.as_bytes() if is_declared else bare)
    # The first P comes before the trigger does, and both events are in its one window.
    Path("pmon.out").write_text(
        "001123.000036 on, at A\n001123.000055 off,\n001123.010000 on, at A\n001123.010010 off,\n"
    )
    assert "3 new events, 33 picks, 2 events in our triggers" in centre(
        "import", "pmon.out", "mail"
    )
    assert centre("compare").endswith("Both: 2. Us only: 1. Them only: 1.\n")


@pytest.mark.parametrize("form", ["quakeml", "picks", "win"])
def test_picks_go_out_and_come_back(network, form):
    network.set_up()
    network("detect", "--start", format_time(T0), "--end", format_time(at(60)))
    network.take(bulletin([FIRST]))
    text = network("events", "--format", form, *(["-o", "out"] if form == "win" else []))
    Path("text").write_text(text)
    if form == "quakeml":
        event, _ = obspy.read_events("text")
        origin = event.preferred_origin()
        assert (_validate("text"), len(event.origins), len(origin.arrivals)) == (True, 3, 18)
        assert origin.origin_uncertainty.confidence_ellipsoid.semi_major_axis_length > 50
    files = sorted(Path("out").iterdir()) if form == "win" else ["text"]
    network("import", "stations.csv", "model.csv", *files, home="other")

    def picks(home):
        rows = csv.DictReader(io.StringIO(network("events", "--format", "picks", home=home)))
        kept = ("station", "phase", "time", "polarity", *["author", "status"] * (form != "win"))
        return sorted([row[name] for name in kept] for row in rows if row["phase"] in "PS")

    assert picks("other") == picks("home") != []
    before = network.state()
    network("import", *files)
    assert network.state() == before
    assert_located(
        json.loads(network("events", "--format", "json", home="other")), [FIRST, SECOND_]
    )


@pytest.mark.parametrize("form", ["csv", "quakeml", "picks", "win"])
def test_an_export_that_comes_back_later_changes_nothing(network, form):
    def repick(seconds, author):
        time = format_time(at(SCENE.arrivals(0, OURS)[0] + seconds))
        network.take(f"event_id,station,phase,time,author\n{ours},S0000,P,{time},{author}\n")

    network.set_up()
    network("detect", *WINDOW)
    network.take(bulletin([FIRST, THEIRS]).replace("_FAR   ", "_ZZ.FAR"))
    _, second, ours, theirs = (event["id"] for event in network.events())
    repick(0.02, "ada")
    for name in (second, theirs):
        network("review", name, "--accept", "--type", "quarry blast")
    Path("text").write_text(network("events", "--format", form, *["-o", "out"] * (form == "win")))
    repick(-0.05, "ben")
    before = network.state(), network("merges")
    network("import", *(sorted(Path("out").iterdir()) if form == "win" else ["text"]))
    assert (network.state(), network("merges")) == before


def test_what_was_edited_in_an_export_is_taken(network):
    network.set_up()
    network.take(bulletin([FIRST]))
    network.take(network("events", "--format", "csv").replace(",2.1,Mj,", ",2.4,Mj,"))
    assert [event["magnitude"] for event in network.events()] == [2.4]
    said = network.take(network("events", "--format", "picks").replace(",0.03,", ",0.5,", 1))
    counting = [pick for pick in network.state()[0]["picks"] if pick["counts"]]
    assert ("11 picks" in said, len(counting), counting[0]["uncertainty"]) == (True, 11, 0.5)


def test_search(network):
    network.set_up()
    network("detect", *WINDOW)
    network.take(bulletin([FIRST, THEIRS]))
    names = [event["id"] for event in network.events()]
    for options, places in (
        (("--status", "automatic"), [1, 2]),
        (("--station", "far"), [0, 3]),
        (("--station", "S0001"), [0, 1, 2, 3]),
        (("--station", "XX.S0008"), [0, 1, 2]),
        (("--min-depth", 9, "--max-depth", 15), [1]),
        (("--near", *OURS.place, 2), [2]),
        (("--max-latitude", 36), [1]),
        (("--min-magnitude", 2, "--start", format_time(at(100))), [3]),
    ):
        assert [e["id"] for e in network.events(*options)] == [names[n] for n in places], options


def test_imported_zones_are_the_groups(network):
    network.set_up()
    assert "zones, 2 groups" in network.take("#WEST\tS0000 S0003+S0006\nLONE S0008\n")
    network("detect", *WINDOW)
    assert set(network.json("triggers", "--format", "json")[0]["zones"]) == {"WEST", "LONE"}


def test_mistakes_are_named(network):
    assert "no channel to trigger on" in network("detect", *WINDOW, status=1)
    assert "no event has picks" in network("locate", status=1)
    assert "there is no event x" in network("locate", "x", status=2)
    assert "No such file" in network("locate", "--model", "nowhere", status=2)
    network.take(bulletin([FIRST]))
    assert "there are 0 at 0" in network("locate", status=1)
    assert "--min-depth is above --max-depth" in network(
        "events", "--min-depth", 2, "--max-depth", 1, status=2
    )
    assert "--near: the latitude must be" in network("events", "--near", 139, 35, 50, status=2)
    assert "needs the heading event_id" in network.take("station,phase,time\nA,P,1\n", status=1)


@pytest.mark.parametrize("name", ["nikko", "northridge"])
def test_published_solutions_are_matched(name):
    shared_data("detection/northridge_1994")
    figures = list(bench.SETS[name](shared_data("win").parent))
    assert [figure for figure in figures if not figure.is_met] == [] != figures


def test_a_real_win_file_gives_the_analysts_picks_and_amplitude(centre):
    folder = shared_data("win/ashio1999")
    Path("home").mkdir()
    Path("home/centre.toml").write_text('detect.magnitudes = ["mv"]')
    centre("import", folder / "991109.064607", folder / "struct.tbl", folder / "zones.tbl")
    centre("detect", "--start", "1999-11-08", "--end", "1999-11-09")
    centre("import", folder / "991109.064606.854")
    event, _ = json.loads(centre("events", "--format", "json"))
    event = json.loads(centre("event", event["id"], "--json"))
    ours, theirs = (
        {p["station"]: p for p in event["picks"] if (p["phase"], p["rank"]) == ("P", rank)}
        for rank in ("automatic", "analyst")
    )
    for station, pick in theirs.items():
        assert abs(parse_time(ours[station]["time"]) - parse_time(pick["time"])) < 0.06 * SECOND
        assert ours[station]["polarity"] in (0, pick["polarity"])
    # Only at KBH did the analyst read the amplitude of this earthquake, and not of the next.
    sizes = {
        p["rank"]: p["amplitude"] for p in event["picks"] if p["station"] + p["phase"] == "XX.KBHAV"
    }
    assert (len(theirs), sizes["automatic"]) == (4, pytest.approx(sizes["analyst"], rel=0.1))
