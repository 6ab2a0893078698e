"""What a later release has written is refused by name, and left as it is."""

import json
import re
import sqlite3
from contextlib import closing

import pytest
from sqlalchemy import text

from centre_agent.cli import main as centre
from centre_agent.live.log import FORMAT
from centre_agent.store.database import open_database
from hil.cli import main as rig
from hil.line import LineSettings
from hil.pair import Pair
from protocol import session, wire
from protocol.chunk import Chunk
from protocol.errors import NewerVersionError, RefusedError
from protocol.link import packets
from protocol.link.frames import alphabet
from protocol.link.packets import Greeting, Kind
from protocol.mseed import write_mseed
from station_agent.buffer import inbox, pieces
from station_agent.cli import main as station
from station_agent.home import Home as StationHome
from tests.compatibility.replay import Listener
from tests.compatibility.versions import VERSIONS
from tests.support import noise, segment

LATER = 99
LATER_CHUNK = [LATER, "laid out", b"in another way"]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def words(thing, name, found=LATER):
    return f"{thing} {found}, and this Seisdial knows only up to {VERSIONS[name]}; install"


@pytest.fixture
def refusal(first, capsys):
    """The one line with which a command refuses, having changed nothing."""

    def run(main, *args):
        before = contents(first)
        assert main(list(map(str, args))) == 2
        assert contents(first) == before
        (line,) = capsys.readouterr().err.splitlines()
        return line

    return run


@pytest.fixture
def station_refusals(first, refusal):
    (first / "in").write_bytes(write_mseed(segment(noise(100))))
    commands = (["status"], ["import", first / "in"], ["run", "--listen", "127.0.0.1:18100"])
    return lambda: {refusal(station, "-C", first / "station", *command) for command in commands}


def test_a_newer_buffer(first, station_refusals):
    buffer = first / "station/buffer"
    (buffer / "format").write_text(f"{LATER}\n")
    for path in buffer.rglob("*.ring"):  # which in our format would be damage, and be dropped
        path.write_bytes(path.read_bytes().replace(pieces.MARKER, b"SDp9"))
    (line,) = station_refusals()
    assert words(f"the buffer {buffer} has format", "buffer") in line


@pytest.mark.parametrize(
    ("name", "body"), [("rings/VHZ/00000001.ring", LATER_CHUNK), ("journal", [LATER_CHUNK])]
)
def test_a_newer_chunk_in_the_buffer(first, station_refusals, name, body):
    with (first / "station/buffer" / name).open("ab") as file:
        file.write(pieces.frame(wire.dump(body)))
    (line,) = station_refusals()
    assert words("a chunk of XX.OLD has version", "chunk") in line


def test_a_newer_import_waits_and_does_not_stop_the_running_agent(first):
    buffer = StationHome(first / "station").open_buffer()
    parcel = inbox.deliver(buffer.folder, [])
    parcel.write_bytes(pieces.frame(wire.dump(LATER_CHUNK)))
    inbox.deliver(buffer.folder, [segment(noise(100), stream="XX.OLD..EHZ")])
    inbox.collect(buffer)
    assert list(parcel.parent.iterdir()) == [parcel]


def test_a_newer_chunk_on_the_line_stays_to_be_fetched(tmp_path, monkeypatch):
    recorded = [segment(noise(500))]
    with Pair(tmp_path, LineSettings(), direct=True) as pair:
        pair.record(recorded)
        with monkeypatch.context() as later:
            later.setattr(Chunk, "to_wire", lambda _: LATER_CHUNK)
            failure = pair.call().failure
        assert words("a chunk of XX.TEST has version", "chunk") in str(failure)
        assert pair.archived() == []
        assert pair.call().failure is None
        assert pair.is_exact(recorded)


def test_an_answerer_that_insists_on_a_newer_link():
    party, settings = Listener(), session.SessionSettings(nonce=bytes)
    caller = session.CallingSession("XX.TEST", bytes(32), party, settings, 0)
    caller.transmit(0)
    welcome = Greeting(Kind.WELCOME, wire.dump([bytes(4), LATER, "laid out in another way"]))
    caller.receive(alphabet("8bit").spell(packets.pack(welcome, True), 0), 0)
    assert isinstance(caller.failure, RefusedError)
    assert (
        f"link protocol version {LATER}, and this Seisdial speaks only {VERSIONS['link']}"
        in str(caller.failure)
    )
    assert (caller.proven, party.heard, caller.transmit(0)) == (False, [], b"")


def test_a_newer_live_log(first, refusal):
    (folder := first / "centre/ring").mkdir()
    (folder / "format").write_text(f"{LATER}\n")
    for command in ("status", "run"):
        line = refusal(centre, "-C", first / "centre", command)
        assert f"{folder} has format {LATER}, and this Seisdial knows only up to {FORMAT};" in line


def test_a_newer_sqlite_database(first, refusal):
    path = first / "centre/centre.db"
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("UPDATE alembic_version SET version_num = '9000'")
    for command in (["init"], ["status"], ["backup", first / "backups"]):
        line = refusal(centre, "-C", first / "centre", *command)
        assert words(f"the database {path} has revision", "database", 9000) in line


def test_a_newer_postgresql_database(postgres):
    engine = open_database(url := postgres.new_database())
    with engine.begin() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9000'"))
    with pytest.raises(NewerVersionError, match=words("has revision", "database", 9000)):
        open_database(url)
    with engine.connect() as connection:
        assert connection.scalar(text("SELECT version_num FROM alembic_version")) == "9000"
    engine.dispose()


@pytest.mark.parametrize(
    "name", ["station/station.toml", "centre/centre.toml", "settings/rig.toml"]
)
def test_newer_settings(first, refusal, name):
    path = first / name
    later = f"invented_later = true\nversion = {LATER}"
    path.write_text(re.sub(r"(?m)^version = 1\b", later, path.read_text(), count=1))
    if path.stem == "rig":
        line = refusal(rig, "rig", path)
    else:
        line = refusal(
            {"station": station, "centre": centre}[path.stem], "-C", path.parent, "status"
        )
    assert words(f"{path}: its settings are of version", path.name) in line


def test_a_newer_logger_script(first, refusal):
    assert centre(["-C", str(first / "centre"), "merges"]) == 0  # which migrates the home
    (path := first / "logger.toml").write_text(f"invented_later = true\nversion = {LATER}")
    adding = "station", "add", "XX.NEW", "--script", path, "--number", 1
    line = refusal(centre, "-C", first / "centre", *adding)
    assert f"{path}: its settings are of version {LATER}" in line


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": LATER, "files": "in another way"}, words("backup has version", "backup")),
        ({"revision": "9000"}, words("backup has revision", "database", 9000)),
    ],
    ids=["manifest", "database"],
)
def test_a_newer_backup(first, refusal, change, message):
    path = first / "backup/manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    assert message in refusal(centre, "-C", first / "new", "restore", first / "backup")
    assert not (first / "new").exists()
