"""The live detector, in virtual time."""

import threading
from functools import partial
from types import SimpleNamespace

import obspy
import pytest
from sqlalchemy.orm import Session

from centre_agent.config.detect import Peer
from centre_agent.detect.solver import Solver
from centre_agent.dialup import queue
from centre_agent.dialup.directory import Directory
from centre_agent.events import findings
from centre_agent.events.relocation import Relocator
from centre_agent.formats.entries import entries_of
from centre_agent.live.log import Provenance
from centre_agent.relay.channels import Channels
from centre_agent.relay.recorder import Recorder
from centre_agent.store import jobs, setup
from centre_agent.store.catalogue import readings, triggers
from centre_agent.store.jobs import State
from centre_agent.store.schema import Dialup, Job, TriggerRow
from centre_agent.watch import peers, windows
from centre_agent.watch.live import Detector
from centre_agent.watch.replay import detect
from centre_agent.web.server import WebServer
from hil.scene import MODEL, Scene, SceneNetwork, Shock
from native import win
from native.win import Batch
from protocol.spans import Span
from protocol.times import SECOND
from tests.centre_support import Clock, open_home, quakes, rows
from tests.centre_support import windows as queued
from tests.support import T0

SHOCK = Shock(25, 2, -3)
SCENE = Scene(10, 90, [SHOCK])
LIVE = SCENE.segments(T0)[:27]  # the tenth station has to be called
SETTINGS = """
fetch = [{min_stations = 4}]
mailing_list = [{name = "all", webhook = "http://127.0.0.1:9/"}]
announce = [{min_stations = 4}]
"""


def make(path):
    home = open_home(path, SETTINGS, Clock(T0), sites={})
    home.win_files().import_table(SceneNetwork.of(SCENE).table().encode(), T0 - 9 * SECOND)
    setup.import_table(home.engine, MODEL.encode())
    Directory(home).add(Dialup(station="XX.S0009", number="1"), bytes(32))
    home.live_log.create()
    return home


def play(home, by_win):
    """Returns when the first location came."""
    channels, first = Channels({"XX": home.win_channels.numbering()}), None
    detector, recorder = Detector(home), Recorder(home, channels, lambda ordered: None)
    for second in range(1, 130):
        home.clock.time = T0 + second * SECOND
        if second <= SCENE.seconds and by_win:
            blocks = win.make_blocks(T0 // SECOND + second - 1, range(27), 100)
            samples = SCENE.ground[:27, 100 * second - 100 : 100 * second]
            recorder.put("XX", channels.name("XX", Batch.encode(blocks, samples)))
            recorder.step()
        elif second <= SCENE.seconds and second % 3 == 0:
            home.live_log.append(
                entries_of(s.slice(100 * second - 300, 100 * second) for s in LIVE),
                Provenance.SEEDLINK,
            )
        detector.step(second)
        detector.locate(second)
        first = first or (second if quakes(home) else None)
    return first


def work_off(home):
    home.clock.time += 100 * SECOND
    assert home.chores(windows.TRIGGER, partial(windows.follow_up, home)).do_next()


def summary(home):
    return [triggers.trigger_of(row) for row in rows(home, TriggerRow)], quakes(home)


@pytest.mark.parametrize("by_win", [True, False])
def test_live_locates_early_and_ends_as_detect_does(tmp_path, by_win):
    with make(tmp_path / "live") as live, make(tmp_path / "later") as later:
        assert play(live, by_win) < SHOCK.seconds + 6
        for home in (live, later):
            home.archive.add(LIVE)
        work_off(live)
        list(detect(Relocator(later), Span(T0, T0 + 90 * SECOND)))
        (ours, (event,)), (theirs, (same,)) = summary(live), summary(later)
        assert (ours, event.hypocentre) == (theirs, same.hypocentre)
        assert [job.station for job in queued(live) if job.state != State.CANCELLED] == ["XX.S0009"]
        assert len(rows(live, Job, kind="webhook")) == 1


def test_in_a_storm_first_locations_keep_to_their_share_of_a_core(tmp_path, monkeypatch):
    def find(*_):
        costs.append(1.0)
        return []

    costs = []
    clock = SimpleNamespace(monotonic=lambda: 0, thread_time=lambda: sum(costs))
    monkeypatch.setattr("centre_agent.watch.live.time", clock)
    monkeypatch.setattr(Solver, "find", find)
    with make(tmp_path) as home:
        detector, used = Detector(home), []
        for second in range(300):
            detector._joined = {"XX.S0000": second}
            detector.locate(second)
            used.append(sum(costs))
    assert (used[59], used[299] - used[99]) == (60, pytest.approx(0.2 * 200, abs=1))


def test_it_is_solved_again_when_a_call_brings_more(tmp_path):
    with make(tmp_path) as home:
        home.archive.add(LIVE)
        list(detect(Relocator(home), Span(T0, T0 + 90 * SECOND)))
        assert quakes(home)[0].hypocentre.stations == 9
        home.archive.add(SCENE.segments(T0)[27:])
        with jobs.writing(home.engine) as session:
            queue.end(session, queued(home)[0], State.DONE, home.clock())
        chores = home.chores(queue.SAC, partial(findings.solve_again, home))
        assert 1 <= len(list(iter(chores.do_next, False))) <= 2
        (event,) = quakes(home)
        with Session(home.engine) as session:
            picks = readings.by_merge(session, event.id)[0]
        late = [
            (p.time - T0) / SECOND for p in picks if p.station == "XX.S0009" and p.phase in "PS"
        ]
        assert (event.hypocentre.stations, late) == (
            10,
            pytest.approx(SCENE.arrivals(9, SHOCK), abs=0.05),
        )


def test_another_centre_saves_the_same_window(tmp_path):
    with make(tmp_path / "a") as first, make(tmp_path / "b") as second:
        first.archive.add(LIVE)
        second.archive.add(SCENE.segments(T0)[27:])
        list(detect(Relocator(first), Span(T0, T0 + 90 * SECOND)))
        servers, stopped = [WebServer(home, "0") for home in (first, second)], threading.Event()
        threads = [threading.Thread(target=server.run, args=[stopped]) for server in servers]
        for thread in threads:
            thread.start()
        urls = [Peer(f"http://{server.address}") for server in servers]
        try:
            assert [peers.poll(second, urls[0]) for _ in range(2)] == [True, False]
            assert not peers.poll(first, urls[1])  # it does not come back
        finally:
            stopped.set()
            for thread in threads:
                thread.join()
        work_off(second)
        ours, theirs = (
            obspy.read(f"{h.path}/triggers/*/*.mseed").merge(-1) for h in (first, second)
        )
        assert {t.stats.station for t in theirs} == {"S0009"}
        assert (ours[0].stats.starttime, ours[0].stats.npts) == (
            theirs[0].stats.starttime,
            theirs[0].stats.npts,
        )
