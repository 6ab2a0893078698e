"""The operator's routes, and what keeps others out of them."""

import re

import pytest
from prometheus_client.parser import text_string_to_metric_families

from centre_agent.web.routes import ROUTES
from protocol.times import SECOND
from tests.centre_support import quakes, windows
from tests.site_support import HOSTILE, LAST, NAME, NUMBER, PASSWORD, Client, set_password

PATHS = [
    (route, route.path.format(edition="en", name=LAST.split("/")[-1], number=1))
    for route in ROUTES
    if "/console/" in route.path and "login" not in route.path
]


@pytest.fixture
def rested(site):
    """Before and after, so that no test's failed logins count against another."""
    site.home.clock.time += 300 * SECOND
    yield
    site.home.clock.time += 300 * SECOND


def test_no_page_of_the_console_opens_without_a_session(visitor):
    for route, path in PATHS:
        reply = visitor.request("GET" if route.get else "POST", path, auth=(NAME, PASSWORD))
        assert ("/console/login.html" in reply.url, reply.history[0].status_code) == (True, 303)
    assert visitor.get("metrics").status_code == 401


def test_no_change_is_made_for_another_site(operator):
    for path in (path for route, path in PATHS if route.post):
        assert operator.post(path, {"token": "guess"}).status_code == 403
        assert operator.post(path).status_code == 403
        for headers in ({"Origin": "http://other.example"}, {"Sec-Fetch-Site": "same-site"}):
            assert operator.submit(path, headers=headers).status_code == 403
    assert operator.log_in(headers={"Origin": "null"}).status_code == 403


def test_the_session_s_cookie_is_kept_from_scripts_and_ends(visitor, rested):
    reply = visitor.log_in(allow_redirects=False, headers={"X-Forwarded-Proto": "https"})
    assert {"HttpOnly", "SameSite=lax", "Secure"} <= set(reply.headers["Set-Cookie"].split("; "))
    for end in (
        lambda: visitor.submit("en/console/logout.html"),
        lambda: set_password(visitor.home),
        lambda: setattr(visitor.home.clock, "time", visitor.home.clock() + 12 * 3600 * SECOND),
    ):
        assert visitor.log_in().headers["Cache-Control"].startswith("private")
        cookies = visitor.cookies.get_dict()
        end()
        assert "login" in visitor.get("en/console/index.html", cookies=cookies).url


def test_logins_are_limited_and_a_failed_one_repeats_no_password(visitor, rested):
    replies = [visitor.log_in(name, "wrong password") for name in (NAME, "../x", "", NAME, NAME)]
    assert [reply.status_code for reply in replies] == [403] * 5
    assert "wrong+password" not in replies[0].text
    assert visitor.log_in().status_code == 429
    assert visitor.get("metrics", auth=(NAME, PASSWORD + " ")).status_code == 429
    assert visitor.log_in(headers={"X-Forwarded-For": "192.0.2.7"}).status_code == 200
    visitor.home.clock.time += 60 * SECOND
    assert visitor.log_in().status_code == 200


def test_a_login_leads_on_only_within_the_console(visitor):
    for asked, page in (
        ("console/calls.html", "calls"),
        ("//other.example/console/x.html", "index"),
    ):
        reply = visitor.post(
            "en/console/login.html", {"name": NAME, "password": PASSWORD, "next": asked}
        )
        assert reply.url == f"{visitor.url}/en/console/{page}.html"


def test_accounts_are_made_on_the_command_line(centre, monkeypatch, tmp_path):
    def add(name, password, **options):
        monkeypatch.setattr("sys.stdin", (tmp_path / "typed").open("w+"))
        (tmp_path / "typed").write_text(password)
        return centre("operator", "add", name, **options)

    assert centre("operator", "list") == "No operators.\n"
    assert "from 10 to" in add("ann", "short\n", status=2)
    assert "a name has" in add("../ann", PASSWORD, status=2)
    assert (add("Ann", f"{PASSWORD}\r\n"), centre("operator", "list")) == ("Ann added\n", "ann\n")
    file = tmp_path / "home/keys/operators/ann"
    assert re.fullmatch(r"scrypt\$32768\$8\$3\$\w{32}\$\w{128}\n", file.read_text())
    assert file.stat().st_mode & 0o777 == 0o600
    centre("operator", "remove", "ann")
    assert "no operator" in centre("operator", "remove", "ann", status=2)


def test_one_screen_says_what_needs_attention(operator):
    text = operator.text("en/console/index.html")
    for words in (
        "XX.FAR: its clock is 4.2 s ahead",
        "gave up on",
        "10.9 V",
        "+4.20",
        NUMBER,
        HOSTILE,
    ):
        assert words in text
    assert re.search("All 3.0 ", operator.text("en/console/calls.html?month=2026-03"))
    assert "時計が 4.2 秒進んでいます" in operator.text("ja/console/index.html")


def test_a_window_is_queued_cancelled_and_retried(operator):
    asked = {
        "station": "XX.NEAR",
        "start": "2026-02-01 09:00",
        "end": "2026-02-01 09:05",
        "priority": 77,
    }
    assert (
        "cannot be called"
        in operator.submit("en/console/fetch.html", asked | {"station": "X"}).text
    )
    assert "The window is queued" in operator.submit("en/console/fetch.html", asked).text
    (job,) = windows(operator.home, priority=77)
    assert (job.start, job.end - job.start) == (1769904000 * SECOND, 300 * SECOND)
    for action, status, state in (
        ("cancel", 200, "cancelled"),
        ("cancel", 409, "cancelled"),
        ("retry", 200, "waiting"),
    ):
        assert operator.submit("en/console/queue.html", {action: job.id}).status_code == status
        assert windows(operator.home, priority=77)[0].state == state


def test_a_rejected_event_leaves_every_list_until_it_is_accepted(operator):
    name = quakes(operator.home)[-1].name
    with Client(operator.url) as public:
        operator.submit(f"en/console/review/{name}.html", {"action": "reject"})
        assert "withdrawn" in public.text(f"en/{LAST}.html", 410)
        for path in ("en/index.html", "en/feed.xml", "fdsnws/event/1/query?format=text"):
            assert name not in public.get(path).text
        assert name in operator.get("en/console/review.html?status=rejected").text
        operator.submit(f"en/console/review/{name}.html", {"action": "accept"})
        assert "Unreviewed" not in public.text(f"en/{LAST}.html").partition("Other solutions")[0]


def test_only_the_solution_that_was_shown_is_accepted(operator):
    path = f"en/console/review/{quakes(operator.home)[0].name}.html"
    shown = re.search(r'name="shown" value="(.*?)"', operator.get(path).text)[1]
    operator.submit(path, {"action": "reject"})
    reply = operator.submit(path, {"action": "accept", "shown": shown})
    assert (reply.status_code, "has changed since" in reply.text) == (422, True)
    shown = re.search(r'name="shown" value="(.*?)"', reply.text)[1]
    assert operator.submit(path, {"action": "accept", "shown": shown}).status_code == 200


@pytest.mark.parametrize(
    ("fields", "status", "words"),
    [
        ({"base": "--5"}, 400, "base"),
        ({"base": "9" * 20}, 400, "base"),
        ({"S XX.NEAR": "2"}, 422, "XX.NEAR: S must come after P"),
    ],
)
def test_picks_that_cannot_be_are_refused(operator, fields, status, words):
    usual = {"action": "relocate", "station": "XX.NEAR", "base": "0", "P XX.NEAR": "5"}
    reply = operator.submit(f"en/console/review/{LAST[-15:]}.html", usual | fields)
    assert (reply.status_code, words in reply.text) == (status, True)


def test_metrics_are_prometheus_s_and_health_is_anyone_s(visitor):
    families = text_string_to_metric_families(visitor.get("metrics", auth=(NAME, PASSWORD)).text)
    found = {(s.name, *sorted(s.labels.values())): s.value for f in families for s in f.samples}
    assert found["seisdial_station_clock_offset_seconds", "XX.FAR"] == 4.2
    assert found["seisdial_station_health", "XX.NEAR", "volts"] == 13.1
    assert found["seisdial_station_line_seconds_total", "XX.NEAR"] == 90
    assert (found["seisdial_running",], visitor.get("health").status_code) == (0, 503)
    with visitor.home.presence.kept(serves=True):
        assert visitor.get("health").json()["status"] == "up"
