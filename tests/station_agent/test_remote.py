import logging

import pytest

from protocol.errors import SeisdialError, UsageError
from protocol.messages import Configure
from station_agent.home import Home
from station_agent.remote import RemoteSettings


class Station:
    def __init__(self, path):
        self.path, self.now, self.troubles, self.alarms = path, 100, {"old": "known"}, []
        self.remote = RemoteSettings(Home(path), lambda settings: None, lambda: self.troubles)
        self.settings = self.remote.settings

    def apply(self, settings):
        self.settings = settings

    def ask(self, changes, by_own_call=False):
        return self.remote.propose(Configure(changes, 60), by_own_call)

    def wait(self, seconds):
        for _ in range(seconds):
            self.now += 1
            self.alarms += filter(None, [self.remote.tick(self.now, self.apply)])


@pytest.fixture
def station(tmp_path):
    Home.create(tmp_path, "XX.TEST")
    with (tmp_path / "station.toml").open("a") as file:
        file.write('[[source]]\nkind = "replay"\nfiles = ["a"]\n')
    return Station(tmp_path)


def test_a_change_is_kept_once_confirmed_and_can_be_taken_back(station):
    before = (station.path / "station.toml").read_bytes()
    for changes, baud in (
        ({"line.baud": 2400, "source.1.speed": 2}, 2400),
        ({"line.Baud": None}, 9600),
    ):
        assert station.ask(changes)["waiting"]
        station.wait(10)
        assert not station.ask({})["waiting"]
        station.wait(100)
        assert station.settings.line.baud == Home(station.path).settings.line.baud == baud
    assert Home(station.path).settings.source[0]["speed"] == 2
    assert (station.path / "station.toml").read_bytes() == before
    assert station.alarms == []


def test_a_change_that_cuts_contact_is_undone_by_time_or_by_a_restart(station):
    station.ask({"line.baud": 300})
    station.wait(30)
    assert station.settings.line.baud == 300
    assert Home(station.path).settings.line.baud == 9600
    station.wait(40)
    assert station.settings.line.baud == 9600
    assert "undone" in station.alarms[0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"line.buad": 1}, "did you mean baud"),
        ({"trigger.off": 9}, "off lower than on"),
        ({"source.2.speed": 1}, "no setting source.2"),
        ({"station.x": 1}, "no setting station.x"),
        ({"station": "XX.ELSE"}, "at the station"),
        ({"line.power_cycle": "reboot"}, "at the station"),
        ({"line": {"power_cycle": "reboot"}}, "at the station"),
        ({"line.port": b"x"}, "text, numbers"),
    ],
)
def test_bad_changes_are_refused_and_change_nothing(station, changes, words):
    with pytest.raises(UsageError, match=words):
        station.ask(changes)
    assert station.ask({}) == {"changes": {}, "waiting": False}


def test_a_change_that_brings_trouble_is_undone_though_the_centre_gets_through(station):
    station.ask({"source.1.speed": 2})
    station.wait(10)
    station.troubles["source[1]"] = "no such port"
    with pytest.raises(SeisdialError, match=r"undone.*no such port"):
        station.ask({})
    station.wait(10)
    assert "speed" not in station.settings.source[0]
    assert station.ask({})["changes"] == {}


def test_a_station_that_calls_in_calls_to_be_confirmed_and_never_stops_calling(station):
    station.ask({"call_home.address": "1", "call_home.stay_up": True}, by_own_call=True)
    station.wait(10)
    assert station.remote.owes_call()
    station.ask({})
    assert not station.remote.owes_call()
    station.wait(10)
    with pytest.raises(UsageError, match="stop calling in"):
        station.ask({"call_home.stay_up": False}, by_own_call=True)


@pytest.mark.parametrize(
    "changes",
    [
        {"line.kermit_user": "a", "line.kermit_password": "7391"},
        {"line.kermit_user": "a", "line.Kermit_Password": "7391"},
        {"line": {"kermit_user": "a", "KERMIT_PASSWORD": "7391"}},
        {"line.init": ["AT+CSQ", "at+cpin=7391"]},
    ],
)
def test_passwords_and_pins_are_neither_echoed_nor_logged(station, changes, caplog):
    caplog.set_level(logging.INFO, "station_agent")
    reply = station.ask(changes)
    station.wait(10)
    assert "trying settings" in caplog.text
    assert "7391" not in str(reply) + "".join(caplog.messages)


def test_spoilt_changes_do_not_stop_the_station(station, caplog):
    (station.path / "remote.json").write_text('{"line.baud": "fast"}')
    assert Home(station.path).settings.line.baud == 9600
    assert "is ignored" in caplog.text
