from pathlib import Path

import pytest

from centre_agent.cli import calling, main
from centre_agent.dialup import calllog
from centre_agent.dialup.manual import ManualCall
from centre_agent.home import Home
from centre_agent.store.schema import Call

ADD = ("station", "add", "xx.test", "--key-file", "key")


@pytest.fixture
def centre(tmp_path, monkeypatch, capsys):
    def centre(*args):
        status = main(["-C", "home", *args])
        out, err = capsys.readouterr()
        return status, out, err.splitlines()

    monkeypatch.chdir(tmp_path)
    Path("key").write_text("ab" * 32)
    centre("init")
    return centre


def test_stations_are_added_changed_listed_and_removed(centre):
    place = ("--latitude", "-43.5", "--longitude", "172.6")
    assert centre(*ADD, "--number", "+64 3 555-0142", *place)[1] == "XX.TEST added\n"
    assert "+6435550142" in centre("station", "list")[1]
    assert centre(*ADD, "--port", "/dev/ttyS9", "--direct")[1] == "XX.TEST updated\n"
    row = centre("station", "list")[1].splitlines()[1]
    assert row.split() == ["XX.TEST", "direct", "/dev/ttyS9", "-", "-43.5", "172.6"]
    assert "XX.TEST" in centre("status")[1]
    assert centre("station", "remove", "XX.TEST")[0] == 0
    assert "No stations" in centre("status")[1]
    assert not list(Path("home/keys").iterdir())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ((), "either --number"),
        (("--direct",), "either --number"),
        (("--number", "home"), "not a telephone number"),
        (("--number", "1", "--latitude", "3"), "both --latitude and --longitude"),
        (("--number", "1", "--latitude", "300", "--longitude", "3"), "300"),
        (("--number", "1", "--baud", "fast"), "not a speed"),
        (("--number", "1", "--key-file", "home/centre.toml"), "not a key file"),
    ],
)
def test_a_wrong_station_gets_one_line(centre, options, words):
    status, _, (line,) = centre(*ADD, *options)
    assert (status, words in line) == (2, True)
    assert "No stations" in centre("status")[1]


@pytest.mark.parametrize(
    ("station", "start", "words"),
    [
        ("XX.TEST", "2026-01-02", "is empty"),
        ("XX.TEST", "2026-01-03", "is reversed"),
        ("XX.TEST", "noon", "not a time"),
        ("XX.NONE", "2026-01-01", "XX.NONE is unknown"),
        ("XX.TEST", "2026-01-01", "no modem"),
    ],
)
def test_a_wrong_fetch_gets_one_line(centre, station, start, words):
    centre(*ADD, "--number", "1")
    status, _, (line,) = centre("fetch", station, "--start", start, "--end", "2026-01-02")
    assert (status, words in line) == (2, True)


@pytest.mark.parametrize(("tolerance", "is_warned"), [(1, True), (10, False)])
def test_fetch_judges_a_clock_by_the_setting(centre, monkeypatch, tolerance, is_warned):
    monkeypatch.setattr(calling, "on_termination", lambda stop: None)
    monkeypatch.setattr(ManualCall, "run", lambda visit, *_: setattr(visit, "by_order", True))
    monkeypatch.setattr(calllog, "last_call", lambda *_: Call(clock_offset=5, health={}))
    Path("home/centre.toml").write_text(f"alarms.clock_seconds = {tolerance}")
    centre(*ADD, "--calls-in")
    status, _, lines = centre("fetch", "XX.TEST", "--start", "2026-01-01", "--end", "2026-01-02")
    assert (status, any("5.0 s ahead" in line for line in lines)) == (0, is_warned)


def test_the_first_live_station_needs_a_restart_to_be_watched(centre):
    with Home(Path("home")) as home, home.presence.kept(serves=True):
        (line,), again = (centre(*ADD, "--calls-in", "--live")[2] for _ in range(2))
    assert ("restart run" in line, again) == (True, [])


def test_run_does_not_start_without_the_mail_password(tmp_path, capsys):
    assert main(["-C", str(tmp_path), "init"]) == 0
    mail = 'host = "127.0.0.1", sender = "a@example.org", user = "a", password_file = "secret"'
    (tmp_path / "centre.toml").write_text(f"mail = {{{mail}}}")
    assert main(["-C", str(tmp_path), "run"]) == 2
    assert f"cannot read {tmp_path / 'secret'}" in capsys.readouterr().err
