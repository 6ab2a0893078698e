"""Live WIN through real `run` processes, over loopback UDP."""

import os
import signal
import socket
import time
from contextlib import ExitStack, closing

import numpy as np
import obspy
import pytest

from centre_agent.home import Home
from centre_agent.live.log import PACKED, Kind, LiveLog
from centre_agent.relay.packets import channel_request
from hil.agents import Agent, family, free_port, wait_until
from hil.win import JST, Sender, WinNetwork
from native import win
from native.win import Batch
from protocol.times import SECOND
from tests.live_support import Receiver
from tests.support import T0, noise, run, segment, shared_data

NOW = T0 // SECOND - 20
NETWORK = WinNetwork(noise(99_991), 30)


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


def centre(path, settings):
    path.mkdir()
    (path / "table").write_text(NETWORK.table())
    (path / "centre.toml").write_text(
        f'detect.live = false\nwin.table = [{{path = "table"}}]\n{settings}'
    )
    return Agent("centre", path)


def sender_to(stack, agent, **options):
    port = agent.port("receiving WIN on")
    return stack.enter_context(closing(Sender(("127.0.0.1", port), **options)))


def play(sender, seconds):
    """Slowly enough for a sender's history."""
    bodies = [body for n in seconds for body in sender.bodies(NETWORK.second(NOW + n))]
    for body in bodies + [b"\xff"] * 30:
        sender.send(body)
        time.sleep(0.01)
        sender.serve()


def assert_exact(agent, seconds):
    found = obspy.read(str(agent.home / "archive/*/*/*/*/*"))
    assert sum(map(len, found)) == 100 * seconds * NETWORK.channels
    found.merge(-1)
    for number in range(NETWORK.channels):
        (trace,) = found.select(id=NETWORK.stream(number))
        assert trace.stats.starttime.ns == NOW * SECOND
        assert np.array_equal(trace.data, NETWORK.samples(number, NOW, seconds))


def test_a_faulty_line_a_late_second_and_a_sigkill_leave_the_archive_exact(stack, tmp_path):
    receiver = stack.enter_context(closing(Receiver()))
    settings = 'win.delay = 0.3\nwin.port = [{listen = "0"}]\n'
    settings += f'win.files = [{{path = "raw"}}]\nroute = [{{to = ["{receiver.address}"]}}]'
    agent = centre(tmp_path / "a", settings)
    with agent.running() as process:
        sender = sender_to(stack, agent, faults=0.03)
        play(sender, [n for n in range(30) if n != 7])
        assert min(sender.counts[fault] for fault in ("lost", "overtaken", "doubled")) > 0
        sender.faults = 0
        play(sender, [7, *range(30, 35)])
        receiver.wait_for(35 * 30)
        log = LiveLog(agent.home / "ring")
        wait_until(
            lambda: sum(len(p.entries) for p in log.cursor([Kind.DRAFT], 0).pages()) == 35 * 30,
            "the drafts",
        )
        for each in family(process.pid):
            os.kill(each, signal.SIGKILL)
    with agent.running() as process:
        play(sender_to(stack, agent), range(33, 40))
        traces = receiver.wait_for(40 * 30)
    assert (process.returncode, "Traceback" in agent.log.read_text()) == (0, False)
    assert_exact(agent, 40)
    assert [trace.samples.tolist() for trace in traces] == NETWORK.samples(
        range(30), NOW, 40
    ).tolist()
    assert np.array_equal(
        obspy.read(agent.home / "raw/26010109.00", "WIN")[3].data, NETWORK.samples(3, NOW + 20, 20)
    )
    assert (agent.home / "raw/LATEST").read_text() == "26010108.59\n"
    assert log.bookmark(PACKED) is None
    assert "all sound" in agent.run("archive", "check")


def test_the_real_capture_gets_the_real_request_and_is_archived(stack, tmp_path):
    agent = centre(tmp_path / "a", 'win.port = [{listen = "0", network = "ER"}]')
    agent.run("import", shared_data("win/ashio1999/channels.tbl"), "--network", "ER")
    with agent.running():
        sender = sender_to(stack, agent)
        sender.socket.settimeout(20)
        for way, _, payload in map(
            str.split, shared_data("win/udp/send_raw_recvt.hex").read_text().splitlines()
        ):
            if way == "S>R":
                sender.socket.sendto(bytes.fromhex(payload), sender.address)
            elif way == "R>S":
                assert sender.socket.recv(99).hex() == payload
    found = obspy.read(str(agent.home / "archive/1999/ER/*/*/*"))
    assert (len(found), sum(len(t) / t.stats.sampling_rate for t in found)) == (18, 1055)
    assert "ER.GNZ.W.BHZ" in agent.run("channels")


def test_routes_choose_split_resample_and_mend_for_recvt(stack, tmp_path):
    hosts = ("127.0.0.1", "127.0.0.1", "239.255.7.7", "127.255.255.255", "127.0.0.1", "127.0.0.1")
    one, two, group, everybody, asking, strict = (
        stack.enter_context(closing(Receiver(h))) for h in hosts
    )
    port = free_port()
    routes = [
        f'"{one.address}", "{two.address}"], streams = "XX.S*", split = true',
        f'"{group.address}"], interface = "127.0.0.1", ttl = 0, numbers = ["0003"], rates = [20]',
        f'"{everybody.address}"], numbers = ["0000-0001"], old_packets = true',
        f'"{asking.address}"], bind = "{port}", on_request = true, keep_alive_seconds = 0.1',
        f'"{strict.address}"], streams = "XX.W*"',
    ]
    settings = (
        'win.port = [{listen = "0"}]\nroute = [' + "".join(f"{{to = [{r}}}," for r in routes) + "]"
    )
    agent = centre(tmp_path / "a", settings)
    wild = np.tile([2**31 - 1, -(2**31)], 250).astype(np.int32)
    with agent.running():
        wait_until(lambda: asking.take() and asking.datagrams, "a keep-alive")
        asking.socket.sendto(channel_request([5])[0], ("127.0.0.1", port))
        sender = sender_to(stack, agent)
        for number, samples in ((0x100, wild), (0x101, noise(1000))):
            for body in sender.bodies(
                Batch.encode(win.make_blocks(NOW + JST, number, len(samples)), samples)
            ):
                sender.send(body)
        play(sender, range(10))
        stations = [{trace.number // 3 for trace in half.wait_for(150)} for half in (one, two)]
        assert stations == [{0, 2, 4, 6, 8}, {1, 3, 5, 7, 9}]
        assert [(t.number, t.rate, len(t.samples)) for t in group.wait_for(4)] == [(3, 20, 80)]
        assert ([t.number for t in everybody.wait_for(20)], everybody.datagrams[0][0][2]) == (
            [0, 1],
            0x26,
        )
        assert [trace.number for trace in asking.wait_for(10)] == [5]
        assert np.array_equal(strict.wait_for(1)[0].samples, wild)
        assert strict.take().blocks["code"].tolist() == [4]

        lost, peer = one.datagrams[1]
        one.socket.sendto(lost[:1], peer)
        wait_until(lambda: one.take() and one.datagrams[-1][0][1:] == lost[1:], "the resend")
        wait_until(lambda: "XX.W0101..FYX would have 1000 Hz" in agent.run("status"), "the refusal")
        assert "no channel table has 2 channels (0100 0101)" in agent.run("status")
    with Home(agent.home) as home:
        home.archive.add([segment(noise(1000), time.time_ns(), 1000, "XX.W0101..FYX")])
    # A route that has run before would only raise the alarm.
    (agent.home / "centre.toml").write_text(settings.replace("XX.W*", "XX.W0*"))
    result = run("centre", "-C", agent.home, "run")
    assert (result.returncode, "recvt rejects over 500" in result.stderr) == (2, True)


def test_two_centres_that_feed_each_other_do_not_loop_and_calls_are_relayed(stack, tmp_path):
    ports = free_port(), free_port()
    a, b = (
        centre(
            tmp_path / name,
            f'win.port = [{{listen = "{own}"}}]\nroute = [{{to = ["{other}"], dialup = true}}]',
        )
        for name, own, other in (("a", *ports), ("b", *ports[::-1]))
    )
    call = segment(noise(3000), stream="YY.HUT..HHZ")
    with a.running(), b.running():
        play(sender_to(stack, a), range(5))
        play(sender_to(stack, b), range(5, 10))

        def counts(agent, port):
            found = agent.status()["live"].get(f"WIN on 127.0.0.1:{port}", {})
            return found.get("seconds"), found.get("duplicates")

        with Home(a.home) as home:
            home.archive.add([call], publish=True)
        wait_until(
            lambda: (counts(a, ports[0]), counts(b, ports[1])) == ((300, 180), (330, 150)),
            "the echoes",
            30,
        )
    (relayed,) = obspy.read(str(b.home / "archive/*/XX/WE000/*/*"))
    assert np.array_equal(relayed.data, call.samples)
    assert [
        line.split()[3] for line in a.run("channels", "--streams", "YY.*").splitlines()[1:]
    ] == ["YY.HUT..HHZ"]
    assert list(a.home.glob("archive/*/XX/WE000")) == []


def test_a_child_that_dies_is_started_again_and_a_taken_port_stops_the_start(stack, tmp_path):
    agent = Agent("centre", tmp_path / "a")
    agent.run("init")
    with agent.running("--seedlink", 0, "--http", 0) as process:
        assert agent.address("serving SeedLink on").startswith("127.0.0.1:")
        for child in family(process.pid)[1:]:
            os.kill(child, signal.SIGKILL)
        wait_until(lambda: agent.log.read_text().count("serving") == 4, "the restarts")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = run("centre", "-C", agent.home, "run", "--http", taken.getsockname()[1])
    assert (result.returncode, "already in use" in result.stderr) == (1, True)
