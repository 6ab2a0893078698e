"""An operator's changes to the picks of an event that can be located."""

import re
from html import unescape

import pytest

from centre_agent.feeds.intake import Intake
from centre_agent.products.event import Ball
from centre_agent.store import setup
from hil.scene import MODEL, Scene, Shock
from protocol.times import SECOND, format_time
from tests.centre_support import Clock, open_home, quakes
from tests.site_support import NAME, NOW, PASSWORD, serving, set_password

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
