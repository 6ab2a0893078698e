"""An operator's changes to the picks of an event that can be located."""

import pickle
import re
from html import unescape

import pytest

from centre_agent.feeds.intake import Intake
from centre_agent.products.event import Ball
from centre_agent.store import setup
from centre_agent.web.context import event_path
from hil.scene import MODEL, Scene, Shock
from protocol.times import SECOND, format_time
from tests.centre_support import Clock, open_home, quakes
from tests.jma import arrival, deck, hypocentre
from tests.site_support import NAME, NOW, PASSWORD, Client, serving, set_password

SHOCK = Shock(30, 2, -3)
SCENE = Scene(6, 60, [SHOCK])
FIRST, SECOND_, *_ = STATIONS = list(SCENE.sites())


@pytest.fixture
def desk(tmp_path):
    """A client that is logged in, and knows the event's page."""
    rows = "".join(
        f"1,{station},{phase},{format_time(NOW + round(1000 * seconds) * 10**6)}\n"
        for n, station in enumerate(STATIONS)
        for phase, seconds in zip("PS", SCENE.arrivals(n, SHOCK), strict=True)
    )
    with open_home(tmp_path, "", Clock(NOW + 3600 * SECOND), SCENE.sites()) as home:
        setup.import_table(home.engine, MODEL.encode())
        Intake(home).take(f"event_id,station,phase,time\n{rows}".encode(), "picks")
        with serving(home) as client:
            client.home, client.page = home, f"en/console/review/{quakes(home)[0].name}.html"
            client.log_in()
            yield client


def fields(reply):
    """What a browser would post of a page."""
    inputs = re.findall(r'<input [^>]*?name="([^"]*)" value="([^"]*)"', reply.text)
    chosen = re.findall(r'<select name="([^"]*)".*?value="([^"]*)" selected', reply.text, re.S)
    found = {name: unescape(value) for name, value in inputs + chosen}
    return found | {"station": [value for name, value in inputs if name == "station"]}


def test_a_rejected_event_stays_so_and_shows_where_it_is_relocated_to(desk):
    rejected = desk.submit(desk.page, {"action": "reject"})
    reply = desk.post(desk.page, fields(rejected) | {"action": "relocate", f"S {FIRST}": ""})
    before, after = (re.findall(r"P 6, S (\d)", each.text) for each in (rejected, reply))
    assert (before, after, quakes(desk.home)) == (["6"], ["5"], [])


@pytest.mark.parametrize("has_logged_in_again", [False, True])
def test_changes_outlast_the_login_and_wait_to_be_saved(desk, has_logged_in_again):
    before = quakes(desk.home)
    changes = {f"S {FIRST}": "", f"sign {SECOND_}": "-1"}
    edited = fields(desk.get(desk.page)) | changes
    set_password(desk.home)  # which ends the session
    if has_logged_in_again:
        desk.log_in()
    reply = desk.post(desk.page, edited | {"action": "relocate"})
    if not has_logged_in_again:
        for password in ("mistyped", PASSWORD):
            login = fields(reply) | {"name": NAME, "password": password}
            reply = desk.post("en/console/login.html", login)
    assert fields(reply) | {"token": ""} == edited | {"token": ""}
    assert ("not saved yet" in reply.text, quakes(desk.home)) == (True, before)
    saved = desk.post(desk.page, fields(reply) | {"action": "relocate"}).text
    assert ("P 6, S 5" in saved, "The event is relocated." in saved) == (True, True)


def test_a_polarity_without_a_time_is_changed_and_keeps_its_ray(desk):
    head = "event_id,station,phase,polarity,azimuth,takeoff"
    rows = "".join(
        f"2,R{n},P,{'UD'[n // 4 % 2]},{22.5 * n + 9},{70 + 40 * (n % 2)}\n" for n in range(16)
    )
    Intake(desk.home).take(b"event_id,time,lat,lon,depth\n2,2026-02-01 00:00,35,139,9\n", "origin")
    taken = Intake(desk.home).take(f"{head}\n{rows}".encode(), "polarities")
    assert "16 first motions" in taken.summary
    quake = quakes(desk.home)[0]
    page = f"en/console/review/{quake.name}.html"
    shown = fields(desk.get(page))
    reply = desk.post(page, shown | {"sign R1": "-1", "action": "relocate"})
    assert (shown["sign R1"], reply.status_code, fields(reply)["sign R1"]) == ("1", 200, "-1")
    assert (-1, 31.5, 110) in Ball(quake).sources(desk.home)[1]
    told = ("ball.png", "Strike / dip / rake", "The mechanism is found again", "is relocated")
    assert [words in reply.text for words in told] == [True, True, True, False]


@pytest.fixture
def second(desk):
    """Another operator, who has opened the event's page too."""
    set_password(desk.home, "other")
    with Client(desk.url) as client:
        client.log_in("other")
        client.opened = fields(client.get(desk.page))
        yield client


def moved(shown, seconds):
    return {f"P {FIRST}": f"{float(shown[f'P {FIRST}']) + seconds:.3f}"}


def test_a_polarity_from_a_second_login_does_not_put_a_moved_time_back(desk, second):
    shown = fields(desk.get(desk.page))
    desk.post(desk.page, shown | moved(shown, 0.2) | {"action": "accept"})
    reply = second.post(desk.page, second.opened | {f"sign {FIRST}": "-1", "action": "relocate"})
    wanted = moved(shown, 0.2) | {f"sign {FIRST}": "-1"}
    assert (reply.status_code, fields(reply) | wanted) == (200, fields(reply))
    assert quakes(desk.home)[0].hypocentre.verdict.author == NAME


def test_a_conflict_shows_both_values_and_keeps_the_operators_edits(desk, second):
    shown = fields(desk.get(desk.page))
    desk.post(desk.page, shown | moved(shown, 0.2) | {f"S {SECOND_}": "", "action": "relocate"})
    reply = second.post(desk.page, second.opened | moved(shown, 0.1) | {"action": "relocate"})
    table = re.search(r'(?s)id="conflicts".*?</section>', reply.text)[0]
    times = [moved(shown, seconds)[f"P {FIRST}"] for seconds in (0, 0.2, 0.1)]
    assert (reply.status_code, re.findall(r">([\d.]+) <small", table), NAME in table) == (
        422,
        times,
        True,
    )
    again = fields(reply)
    assert [again[n] for n in (f"P {FIRST}", f"was P {FIRST}", f"S {SECOND_}")] == [
        times[2],
        times[1],
        "",
    ]
    saved = fields(second.post(desk.page, again | {"action": "relocate"}))
    assert (saved[f"was P {FIRST}"], saved[f"S {SECOND_}"]) == (times[2], "")


def test_a_reject_from_a_stale_page_is_refused(desk, second):
    shown = fields(desk.get(desk.page))
    desk.post(desk.page, shown | moved(shown, 0.2) | {"action": "accept"})
    reply = second.post(desk.page, second.opened | {"action": "reject"})
    told = [f"accepted by {NAME}" in reply.text, "rejected by other" in reply.text]
    assert (reply.status_code, told, len(quakes(desk.home))) == (422, [True, True], 1)


def test_pages_tell_an_acceptance_from_an_agencys_reading(desk):
    def state():
        with Client(desk.url) as visitor:
            headline = re.search(r"(?s)<h1.*?</h1>", visitor.get(public).text)[0]
        tags = re.findall(r'class="tag[^>]*>([^<]*)', headline)
        return *tags, name in desk.get("en/console/review.html").text

    def post(**more):
        return desk.post(page, fields(desk.get(page)) | more)

    def report(late):
        times = (
            [NOW + 600 * SECOND + round((t + late) * SECOND) for t in SCENE.arrivals(n, SHOCK)]
            for n in range(6)
        )
        read = (arrival(station[3:], *each) for station, each in zip(STATIONS, times, strict=True))
        text = deck(hypocentre(NOW + 630 * SECOND, *SHOCK.place, 8, 3 + late), *read)
        Intake(desk.home).take(text.encode(), "deck")

    report(0)
    name = quakes(desk.home)[-1].name
    page, public = f"en/console/review/{name}.html", f"en/{event_path(name)}.html"
    assert state() == ("Read by JMA", True)
    assert "Mj (JMA)" in post(action="relocate").text
    assert state() == ("Read by JMA", True)
    post(action="relocate", **{f"S {FIRST}": ""})
    assert state() == ("Picked by hand, not accepted", True)
    post(action="accept", type="quarry blast")
    assert state() == ("quarry blast", "Accepted here", False)
    report(0.5)
    assert state() == ("quarry blast", "Accepted here", True)
    assert "The new solution" in desk.text(page)
    post(action="keep")
    assert (state()[-1], quakes(desk.home)[-1].hypocentre.magnitude) == (False, 3)
    for asked, count in (("earthquake", 1), ("quarry blast,earthquake", 2), ("explosion", 0)):
        assert desk.get(f"fdsnws/event/1/query?eventtype={asked}").text.count("<event ") == count
    listed = desk.get("fdsnws/event/1/query?format=text&eventtype=quarry blast").text
    assert "|Seisdial||Mj|3.0|JMA|" in listed


def test_the_record_section_of_an_event_that_is_not_located(tmp_path):
    with open_home(tmp_path, "", Clock(NOW + 3600 * SECOND), SCENE.sites()) as home:
        home.archive.add(SCENE.segments(NOW))
        pick = f"1,{FIRST},P,{format_time(NOW + 32 * SECOND)}"
        Intake(home).take(f"event_id,station,phase,time\n{pick}".encode(), "picks")
        (quake,) = quakes(home)
        assert pickle.loads(pickle.dumps(quake)) == quake
        with serving(home) as client:
            client.log_in()
            reply = client.get(f"files/{event_path(quake.name)}.section.png")
    assert (reply.status_code, reply.content[1:4]) == (200, b"PNG")
