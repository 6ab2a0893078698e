"""What any release has written, this one opens."""

import json
from operator import attrgetter
from pathlib import Path

import pytest
from sqlalchemy.orm import Session

from centre_agent import config as centre_config
from centre_agent.accounts import Accounts
from centre_agent.dialup.directory import Directory
from centre_agent.dialup.ledger import Ledger
from centre_agent.home import Home as CentreHome
from centre_agent.store import catalogue
from centre_agent.store.archive import upkeep
from centre_agent.store.backup.restoring import restore
from centre_agent.store.catalogue import readings
from centre_agent.store.inventory.names import Names
from centre_agent.store.schema import Call, Receipt
from hil.pair import bare_desk
from hil.settings import RigSettings
from protocol.chunk import Chunk
from protocol.host.settings import load_settings
from protocol.messages import Failure, Hail, Log, Notices, Status, Unknown
from protocol.spans import ALL_TIME
from protocol.streams import StreamId
from station_agent import config as station_config
from station_agent.home import NOTICES
from station_agent.home import Home as StationHome
from station_agent.notices import Noticeboard
from station_agent.responder import Responder
from tests.centre_support import open_home, quakes, rows, windows
from tests.compatibility.formula import samples_in, samples_of, segment_of
from tests.compatibility.replay import heard_by
from tests.compatibility.versions import VERSIONS
from tests.compatibility.write import write
from tests.support import T0, noise, segment


def plain(value):
    return json.loads(json.dumps(value))


def assert_have(things, wanted):
    """Later releases may add fields, so only those in `wanted` are looked at."""
    found = [
        {name: attrgetter(name)(thing) for name in fields}
        for thing, fields in zip(things, wanted, strict=True)
    ]
    assert plain(found) == wanted


def assert_buffer_holds(buffer, stretches):
    for fold in {0, 1, *(fold for stock in buffer.stocks for fold in stock.held())}:
        found = (
            part
            for stock in buffer.stocks
            if (held := stock.held().get(fold))
            for part in stock.read(fold, held)
        )
        assert samples_in(found) == samples_of(s for s in stretches if s["fold"] == fold)
    assert not any(stock.damaged for stock in buffer.stocks)


def archived(home):
    archive = home.archive
    return samples_in(p for stream in archive.streams() for p in archive.read(stream, ALL_TIME))


def assert_centre_is(home, expected):
    station, wanted = expected["station"], expected["centre"]
    assert_have([home.settings], [wanted["settings"]])
    # From the stored index, before reading the files renews it.
    assert {str(s) for s in home.archive.index.extents()} == {
        s["stream"] for s in wanted["archive"]
    }
    assert archived(home) == samples_of(wanted["archive"])
    assert not any(faults for _, faults in upkeep.check(home.archive))
    assert {(row.stream, row.fold) for row in rows(home, Receipt)} == {
        (stream, fold) for stream, folds in wanted["receipts"].items() for fold in folds
    }
    assert [entry.station for entry in Directory(home).entries()] == [station]
    assert Directory(home).key(station).hex() == expected["key"]
    assert_have([home.inventory.site(station)], [wanted["site"]])
    stream = StreamId.parse(wanted["channel"]["stream"])
    channel, response = home.inventory.channel(stream, T0), home.inventory.response(stream, T0)
    assert [channel.azimuth, channel.dip, response.instrument_sensitivity.value] == [
        wanted["channel"][name] for name in ("azimuth", "dip", "sensitivity")
    ]
    (quake,) = quakes(home)
    with Session(home.engine) as session:
        assert_have(catalogue.reports(session, quake.id), [wanted["origin"]])
        assert_have(readings.standing(session, quake.id, Names(session)), wanted["picks"])
    assert_have(windows(home, event_id=quake.id), wanted["jobs"])
    assert_have(rows(home, Call), wanted["calls"])
    assert Accounts(home).verify(**wanted["operator"])


def test_some_generation_has_the_versions_of_today():
    files = Path(__file__).parent.glob("generation-*/expected.json")
    assert VERSIONS in [json.loads(path.read_text())["versions"] for path in files]


def test_the_script_can_write_the_next_generation(tmp_path):
    write(tmp_path / "next")
    with CentreHome(tmp_path / "next/centre") as home:
        assert_centre_is(home, json.loads((tmp_path / "next/expected.json").read_text()))


def test_the_station_opens_its_old_home_and_records_on(old, expected):
    home, wanted = StationHome(old / "station"), expected["buffer"]
    assert_have([home.settings], [wanted["settings"]])
    assert home.key().hex() == expected["key"]
    assert plain(Noticeboard(home.path / NOTICES).pending()) == wanted["notices"]
    buffer = home.open_buffer()
    assert buffer.unwritten == wanted["journalled"]
    assert {str(stream): str(rate) for stream, rate in buffer.roll.rates.items()} == wanted[
        "recorded"
    ]
    gone = {str(stock.stream): list(stock.gone()) for stock in buffer.stocks if stock.gone()}
    assert plain(gone) == wanted["overwritten"]
    assert_buffer_holds(buffer, wanted["held"])

    last = wanted["held"][-2]
    more = last | {"first": last["stop"], "stop": last["stop"] + 500}
    buffer.add(segment_of(more))
    buffer.close()
    assert_buffer_holds(home.open_buffer(), [*wanted["held"], more])


def test_the_centre_opens_its_old_home_and_archives_on(old, expected):
    with CentreHome(old / "centre") as home:
        assert_centre_is(home, expected)
        more = segment(
            noise(100), T0 + 3600 * 10**9, stream=expected["centre"]["channel"]["stream"]
        )
        assert home.archive.add([more]).new == 100
        assert home.archive.add(map(segment_of, expected["centre"]["archive"])).new == 0


def test_an_old_backup_is_restored(generation, expected, tmp_path):
    restore(generation / "backup", tmp_path / "new", T0)
    with CentreHome(tmp_path / "new") as home:
        assert_centre_is(home, expected)


def test_an_old_backup_is_restored_to_postgresql(first, postgres, tmp_path):
    restore(first / "backup", tmp_path / "new", T0, postgres.new_database())
    with CentreHome(tmp_path / "new") as home:
        assert home.engine.dialect.name == "postgresql"
        assert_centre_is(home, json.loads((first / "expected.json").read_text()))


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("station", station_config.Settings),
        ("centre", centre_config.Settings),
        ("rig", RigSettings),
    ],
)
def test_every_old_setting_is_still_taken(generation, expected, name, kind):
    settings = load_settings(kind, generation / f"settings/{name}.toml")
    assert settings.version == expected["versions"][f"{name}.toml"]


def test_the_centre_understands_an_old_station(generation, expected, tmp_path):
    for name, wanted in expected["calls"].items():
        said = [m.body for m in heard_by("centre", generation / f"{name}.json", expected)]

        def only(kind, said=said):
            return [body for body in said if isinstance(body, kind)]

        assert not only(Unknown)
        assert [status.report for status in only(Status)] == [wanted["status"]]
        assert plain([reply.notices for reply in only(Notices)]) == [wanted["notices"]]
        assert [line for log in only(Log) for line in log.text.splitlines()] == wanted["log"]
        assert [hail.stay_up for hail in only(Hail)] == wanted["hails"]
        for fold in (0, 1):
            parts = (p for c in only(Chunk) if (c.fold or 0) == fold for p in c.decode())
            assert samples_in(parts) == samples_of(
                s for s in wanted["samples"] if s["fold"] == fold
            )
        if wanted["samples"]:
            with open_home(tmp_path / name, sites={}) as home:
                for chunk in only(Chunk):
                    Ledger(home.archive, home.engine).enter(chunk)
                assert archived(home) == samples_of(wanted["samples"])


def test_the_station_understands_an_old_centre(old, expected):
    desk = bare_desk(StationHome(old / "station").open_buffer(), b"")
    desk.configure = lambda request, by_own_call: request.changes
    for name, wanted in expected["calls"].items():
        asked = heard_by("station", old / f"{name}.json", expected)
        assert [type(m.body).__name__ for m in asked] == [kind for kind, _ in wanted["requests"]]
        assert_have([m.body for m in asked], [fields for _, fields in wanted["requests"]])

        responder = Responder(desk)
        for message in asked:
            responder.handle(message, 0)
        replies = list(iter(lambda r=responder: r.next_message(2000, 0), None))
        assert {m.number for m in replies} == {m.number for m in asked}
        assert not [m for m in replies if isinstance(m.body, Failure)]
        parts = (p for m in replies if isinstance(m.body, Chunk) for p in m.body.decode())
        assert samples_in(parts) == samples_of(wanted["samples"])
