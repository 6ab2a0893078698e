"""Writes a generation of fixtures: python -m tests.compatibility.write N [--replace]"""

import argparse
import io
import json
import shutil
import socket
import tempfile
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from random import Random
from unittest.mock import patch

from obspy import UTCDateTime
from obspy.core import inventory
from sqlalchemy import Pool, event

from centre_agent.accounts import Accounts
from centre_agent.dialup import queue
from centre_agent.dialup.collector import Collector, PendingRequest
from centre_agent.dialup.ledger import Ledger
from centre_agent.events.reports import Reports
from centre_agent.events.review import Review
from centre_agent.events.writer import CatalogueWriter
from centre_agent.formats.hypocentre import Bulletin, Hypocentre
from centre_agent.formats.picks import Pick
from centre_agent.home import Home
from centre_agent.store import jobs
from centre_agent.store.backup.taking import Centre, take
from centre_agent.store.importing import import_data
from centre_agent.store.schema import Job
from hil.line import LineSettings
from hil.pair import Pair
from protocol import messages, wire
from protocol.host.keyfile import write_key
from protocol.session import AnsweringSession, CallingSession, Session, SessionSettings
from protocol.spans import Span
from station_agent.home import NOTICES, REMOTE
from station_agent.notices import Noticeboard
from station_agent.responder import Responder
from tests import templates
from tests.compatibility import story
from tests.compatibility.formula import segment_of
from tests.compatibility.versions import VERSIONS

_NOISY = LineSettings(bit_error_rate=3e-4, batch=0.1, seed=1)  # so there is mending to replay


def write(folder):
    with tempfile.TemporaryDirectory() as scratch, _small_pages():
        made = Path(scratch)
        with Pair(made, _NOISY, station=story.STATION, direct=True) as pair:
            _fill_station(pair)
            _save(made / "centre-calls.json", _centre_calls(pair))
            _save(made / "station-calls.json", _station_calls(pair))
            _fill_centre(pair.centre)
            now = pair.clock()
        _set(made / "centre/centre.toml", name='"Old centre"', tries=7)
        with Home(made / "centre") as home:
            with home.engine.connect() as connection:
                connection.exec_driver_sql("VACUUM")  # old rows name the host
            centre = Centre(home.places, home.engine, home.archive, home.archiver)
            take(centre, made, now).path.rename(made / "backup")
        (made / "settings").mkdir()
        for name in ("station", "centre", "rig"):
            text = templates.uncommented(getattr(templates, name.upper()))
            (made / f"settings/{name}.toml").write_text(text)
        _save(made / "expected.json", {"versions": VERSIONS, **story.EXPECTED})
        _check_anonymous(made)
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(made, folder)
        folder.chmod(0o755)


@contextmanager
def _small_pages():
    """Each table and index takes a page, which would be most of the fixtures."""

    def configure(connection, _):
        connection.execute("PRAGMA page_size = 512")

    event.listen(Pool, "connect", configure)
    try:
        yield
    finally:
        event.remove(Pool, "connect", configure)


def _set(path, **values):
    """Put settings of a template in force, with their tables' headings."""
    lines, heading = path.read_text().splitlines(), None
    for number, line in enumerate(lines):
        name = line.removeprefix("# ").partition(" = ")[0]
        if name.startswith("["):
            heading = number
        elif name in values:
            lines[number] = f"{name} = {values.pop(name)}"
            if heading:
                lines[heading] = lines[heading].removeprefix("# ")
    path.write_text("".join(f"{line}\n" for line in lines))


def _fill_station(pair):
    home, buffer, desk = pair.station, pair.buffer, pair.desk
    _set(home.path / "station.toml", size='"2 days"')
    (home.path / REMOTE).write_text(json.dumps({"trigger.on": 4.5}))
    write_key(home.path / "station.key", story.KEY)
    write_key(pair.centre.shared / f"keys/{story.STATION}.key", story.KEY)

    lost = segment_of(story.OVERWRITTEN)
    buffer.roll.rates[lost.stream] = Fraction(100)
    pair.record([lost])
    buffer.save_event(lost.stream, segment_of(story.EVENT).span)
    buffer.ring(lost.stream).drop_oldest()
    pair.record(map(segment_of, story.IN_RINGS))
    for stretch in story.IN_JOURNAL:
        buffer.add(segment_of(stretch))
        buffer.write_journal()

    desk.key, desk.board = story.KEY, Noticeboard(home.path / NOTICES)
    desk.status, desk.log_tail = lambda: story.STATUS, lambda _: story.LOG
    for _, time, text, window in story.NOTICES:
        desk.board.publish(desk.board.post(time, text, window and Span(*window)))


@contextmanager
def _tapped(caller):
    """Yields a call's record, which fills with the bytes as each end receives them."""
    answerer = "station" if caller == "centre" else "centre"
    record = {"caller": caller, "nonces": {}, "received": []}
    receive, consider = Session.receive, AnsweringSession._consider

    def tap(session, data, now):
        end = caller if isinstance(session, CallingSession) else answerer
        if end == caller:
            record["nonces"][end] = session._nonce.hex()
        if data:
            record["received"].append(f"{now:.3f} {end} {data.hex()}")
        receive(session, data, now)

    def welcome(session, hello):
        greeting = consider(session, hello)
        record["nonces"][answerer] = wire.load(greeting.text)[2].hex()
        return greeting

    with (
        patch.object(Session, "receive", tap),
        patch.object(AnsweringSession, "_consider", welcome),
    ):
        yield record


def _requests(call):
    """The collector asks for the clock and the status by itself."""
    return [
        getattr(messages, kind)(**{k: Span(*v) if k == "window" else v for k, v in fields.items()})
        for kind, fields in story.EXPECTED["calls"][call]["requests"][1:-1]
    ]


def _centre_calls(pair):
    pair.centre.archive.add(map(segment_of, story.HAD))
    with _tapped("centre") as record:
        assert pair.call(*_requests("centre-calls")).failure is None
    return record


def _station_calls(pair):
    errands = list(map(PendingRequest, _requests("station-calls")))
    collector = Collector(story.STATION, Ledger(pair.centre.archive, pair.centre.engine), errands)
    settings = SessionSettings(nonce=Random(3).randbytes)
    responder = Responder(pair.desk, messages.Hail(stay_up=False))
    station = CallingSession(story.STATION, story.KEY, responder, settings, 0)
    centre = AnsweringSession(lambda _: (story.KEY, collector), settings, 0)
    with _tapped("station") as record:
        for tick in range(100):
            centre.receive(station.transmit(tick / 10), tick / 10)
            station.receive(centre.transmit(tick / 10), tick / 10)
    assert collector.finished
    return record


def _fill_centre(home):
    import_data(_stationxml(), home.archive, home.inventory)
    Accounts(home).set_password(*story.OPERATOR.values())
    picks = tuple(Pick(**pick) for pick in story.PICKS)
    report = Hypocentre(**story.ORIGIN, picks=picks, event_type=story.REVIEW["event_type"])
    writer = CatalogueWriter(home, author=story.OPERATOR["name"])
    (quake,) = writer.submit(Reports(Bulletin("", hypocentres=[report]), source="a list")).events
    writer.submit(Review(quake, 1, "accept"))
    with jobs.writing(home.engine) as session:
        for job in story.JOBS:
            window = Span(job["start"], job["end"])
            want = queue.Want(
                story.STATION, window, "event", job["channels"], job["priority"], quake
            )
            queue.add(home, session, [want])
            if job["state"] != "waiting":
                jobs.close(session, Job.key == want.key, jobs.State(job["state"]), home.clock())


def _stationxml():
    network, station, location, code = story.CHANNEL["stream"].split(".")
    place, since = story.SITE.values(), UTCDateTime(2025, 1, 1)
    gain = story.CHANNEL["sensitivity"], 1, "M/S", "COUNTS"
    channel = inventory.Channel(code, location, *place, 0, start_date=since, sample_rate=100)
    channel.azimuth, channel.dip = story.CHANNEL["azimuth"], story.CHANNEL["dip"]
    channel.response = inventory.Response(
        instrument_sensitivity=inventory.InstrumentSensitivity(*gain),
        response_stages=[inventory.ResponseStage(1, *gain)],
    )
    stations = [inventory.Station(station, *place, channels=[channel], start_date=since)]
    document = inventory.Inventory([inventory.Network(network, stations)], "fixture", created=since)
    document.write(file := io.BytesIO(), "STATIONXML")
    return file.getvalue()


def _save(path, fields):
    path.write_text(json.dumps(fields, indent=1) + "\n")


def _check_anonymous(folder):
    """A worker's name is the host's, and then a colon."""
    for path in filter(Path.is_file, folder.rglob("*")):
        for private in (str(folder), str(Path(__file__).parent), f"{socket.gethostname()}:"):
            assert private.encode() not in path.read_bytes(), f"{path} has {private}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("generation", type=int)
    parser.add_argument("--replace", action="store_true", help="only until it has been released")
    args = parser.parse_args()
    target = Path(__file__).with_name(f"generation-{args.generation}")
    if target.exists() and not args.replace:
        parser.error(f"{target.name} exists; add the next, or give --replace if it is unreleased")
    write(target)
