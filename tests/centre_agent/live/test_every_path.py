"""Each source of live samples against each of their consumers."""

import sys
from contextlib import ExitStack, closing
from dataclasses import dataclass

import numpy as np
import pytest
from seedlink_client import SeedLink

from centre_agent.config.serving import SeedLinkSource
from centre_agent.dialup.directory import Directory
from centre_agent.formats.win import whole_seconds
from centre_agent.home import Home
from centre_agent.relay.hub import Hub
from centre_agent.seedlink.server import Server
from centre_agent.seedlink.source import Source
from centre_agent.store.backup.restoring import restore
from centre_agent.store.backup.taking import Centre, take
from centre_agent.store.schema import Dialup, TriggerRow
from centre_agent.watch.live import Detector
from hil.agents import free_port, wait_until
from hil.line import LineSettings
from hil.pair import Pair
from hil.win import JST, Sender
from protocol.host.tasks import Tasks
from protocol.times import SECOND
from tests.centre_support import Clock, open_home, rows
from tests.live_support import Receiver, archived, assert_exact, read, running, served, stream
from tests.support import T0, segment

SECONDS, ONSET, NUMBER = 90, 60, 0x0123
SAMPLES = np.random.default_rng(0).normal(0, 50, 100 * SECONDS)
SAMPLES[100 * ONSET : 100 * ONSET + 500] *= 40
GROUND = segment(SAMPLES.astype(np.int32), T0 - SECONDS * SECOND, stream="XX.TEST..EHZ")
TABLE = f"{NUMBER:04X} 1 0 TEST U 3 24 200 m/s 1 0.7 0 1e-7 35.0 135.0 0\n"


@dataclass
class Scene:
    pair: Pair
    home: Home
    win_port: int
    receiver: Receiver
    detector: Detector
    stack: ExitStack


@pytest.fixture
def scene(tmp_path):
    with ExitStack() as stack:
        receiver, port = stack.enter_context(closing(Receiver())), free_port()
        (tmp_path / "centre").mkdir()
        (tmp_path / "centre/centre.toml").write_text(
            f'seedlink.latency = 2\nwin.port = [{{listen = "{port}"}}]\n'
            f'route = [{{to = ["{receiver.address}"], dialup = true}}]'
        )
        pair = stack.enter_context(Pair(tmp_path, LineSettings(), direct=True))
        home = pair.centre
        home.win_files().import_table(TABLE.encode())
        entry = Dialup(station="XX.TEST", direct=True, is_live=True)
        Directory(home).add(entry, Directory(home).key("XX.TEST"))
        home.live_log.create()
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())  # which the relay changes
        stack.enter_context(running(Hub(home)))
        yield Scene(pair, home, port, receiver, Detector(home), stack)


def win_port(scene):
    (batch := whole_seconds(GROUND, NUMBER).batch).blocks["second"] += JST
    with closing(Sender(("127.0.0.1", scene.win_port))) as sender:
        for body in sender.bodies(batch):
            sender.send(body)


def seedlink_source(scene):
    path, port = scene.home.path.with_name("upstream"), free_port()
    upstream = scene.stack.enter_context(open_home(path, clock=Clock(T0), sites={}))
    upstream.archive.add([GROUND])
    scene.stack.enter_context(running(Server(upstream, str(port))))
    source = Source(scene.home, SeedLinkSource(f"127.0.0.1:{port}", backfill_hours=1))
    scene.stack.callback(Tasks([source]).stop)


def live_station(scene):
    scene.pair.record([GROUND.slice(0, 1000)])  # for the backfill
    stream(scene.pair)
    scene.pair.bench.run(seconds=10)
    for first in range(1000, len(GROUND), 100):
        scene.pair.buffer.add(GROUND.slice(first, first + 100))
        scene.pair.bench.run(seconds=1)
    scene.pair.bench.run(seconds=5)
    scene.home.batcher.flush()


def call(scene):
    scene.pair.record([GROUND])
    assert scene.pair.call().failure is None


def archive(scene):
    scene.home.archiver.step()
    assert_exact(archived(scene.home.path), [GROUND])


def trigger(scene):
    for second in range(120):
        scene.detector.step(second)
    (found,) = rows(scene.home, TriggerRow)
    assert (found.on - GROUND.start) / SECOND == pytest.approx(ONSET, abs=0.1)
    assert scene.detector.counts()["the trigger"]["late"] == 0


def seedlink_client(scene):
    with (
        running(Server(scene.home, str(port := free_port()))),
        SeedLink("127.0.0.1", port, dialup=True) as client,
    ):
        client.add_stream("XX_TEST", "EHZ", seqnum=scene.home.live_log.bounds().start - 1)
        packets = list(client.collect(reconnect=False))
    numbers = [packet.seqnum for packet in packets]
    assert numbers == sorted(set(numbers))
    assert_exact(read(b"".join(bytes(packet.payload) for packet in packets)), [GROUND])


def win_route(scene):
    (trace,) = scene.receiver.wait_for(SECONDS)
    assert (trace.number, trace.start) == (NUMBER, GROUND.start)
    assert np.array_equal(trace.samples, GROUND.samples)


def backup(scene):
    home, folder = scene.home, scene.home.path.parent
    taken = take(Centre(home.places, home.engine, home.archive, home.archiver), folder / "b", T0)
    restore(taken.path, folder / "restored", T0)
    assert_exact(archived(folder / "restored"), [GROUND])


@pytest.mark.parametrize("consumer", [archive, trigger, seedlink_client, win_route, backup])
@pytest.mark.parametrize("source", [win_port, seedlink_source, live_station, call])
def test_each_source_reaches_each_consumer(scene, source, consumer):
    source(scene)
    wait_until(lambda: sum(map(len, served(scene.home))) >= len(GROUND), "the log", 30)
    is_archived = sum(map(len, archived(scene.home.path))) == len(GROUND)
    assert is_archived == (source is call)
    consumer(scene)
