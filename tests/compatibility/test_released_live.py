"""Live samples that a release had not yet archived, and the names of its ring and its journal."""

import os
import signal
import time
from contextlib import closing

import numpy as np
import pytest
from seedlink_client import Protocol, SeedLink

from centre_agent.config.detect import TriggerSettings
from centre_agent.detect.channels import Channels
from centre_agent.formats.win import traces_of, whole_seconds
from centre_agent.live.log import FORMAT, LiveLog
from hil.agents import Agent, family, wait_until
from hil.win import Sender, WinNetwork
from protocol.host.files import locked
from protocol.mseed import write_mseed
from protocol.times import SECOND
from tests.centre_support import Clock, open_home
from tests.live_support import archived, assert_exact, read
from tests.support import T0, noise, segment

NETWORK, FIRST_SECOND = WinNetwork(noise(99_991), 6), T0 // SECOND - 10
SETTINGS = 'detect.live = false\nwin = {table = [{path = "table"}], port = [{listen = "0"}]}\n'
CALLED = segment(noise(2000, 1), stream="XX.HUT..HHZ")
CALL = """
import pathlib, sys
from centre_agent.home import Home
from protocol.mseed import read_mseed
with Home(pathlib.Path(sys.argv[1])) as home:
    home.ring.create()
    home.archive.add(read_mseed(bytes.fromhex(sys.argv[2])).segments, publish=True)
"""


def truth(seconds):
    return [
        segment(NETWORK.samples(n, FIRST_SECOND, seconds), FIRST_SECOND * SECOND, stream=name)
        for n, name in enumerate(map(NETWORK.stream, range(NETWORK.channels)))
    ] + [CALLED]


def play(agent, seconds):
    with closing(Sender(("127.0.0.1", agent.port("receiving WIN on")))) as sender:
        for second in seconds:
            for body in sender.bodies(NETWORK.second(FIRST_SECOND + second)):
                sender.send(body)
            time.sleep(0.005)


def fetch(agent, protocol, after):
    with SeedLink("127.0.0.1", agent.port("SeedLink on"), protocol=protocol, dialup=True) as client:
        client.add_stream("XX_*", "*" if protocol is Protocol.V4 else "???", seqnum=after)
        return list(client.collect(reconnect=False))


def records(packets):
    return read(b"".join(bytes(packet.payload) for packet in packets))


def leave(release, home, protocol, *, is_killed):
    """Have the release receive 20 s that it cannot archive. Returns what a client has had."""
    home.mkdir()
    (home / "table").write_text(NETWORK.table())
    (home / "centre.toml").write_text(SETTINGS)
    release.run("-c", CALL, home, write_mseed(CALLED).hex())
    old = release.agent("centre", home)
    size = sum(10 + len(NETWORK.second(FIRST_SECOND + n).data) for n in range(20))
    with old.running("--seedlink", 0) as process, locked(home / "archive"):
        play(old, range(20))
        wait_until(lambda: journal_size(home) >= size, "the journal")
        had = fetch(old, protocol, 1 << 32 if protocol is Protocol.V4 else 0)
        for each in family(process.pid)[: None if is_killed else 1]:
            os.kill(each, signal.SIGKILL)  # a relay that outlives `run` stops in good order
        process.wait()
        with locked(home / "relay.lock"):
            assert bool(journal_size(home)) == is_killed
    assert_exact(archived(home), [CALLED])
    return had


def journal_size(home):
    return sum(path.stat().st_size for path in home.glob("journal/*"))


@pytest.mark.parametrize(("is_killed", "protocol"), [(True, Protocol.V4), (False, Protocol.V3)])
def test_what_waited_is_archived_and_a_client_goes_on_from_its_number(
    release, tmp_path, is_killed, protocol
):
    had = leave(release, tmp_path / "home", protocol, is_killed=is_killed)
    agent, wanted = Agent("centre", tmp_path / "home"), sum(map(len, truth(30)))
    with agent.running("--seedlink", 0):
        play(agent, range(18 if is_killed else 20, 30))
        wait_until(lambda: sum(map(len, archived(agent.home))) >= wanted, "the archive")
        packets = had + fetch(agent, protocol, had[-1].seqnum)
    numbers = [packet.seqnum for packet in packets]
    assert (len(had) > 20, numbers) == (True, sorted(set(numbers)))
    assert_exact(records(packets), truth(30))
    assert_exact(archived(agent.home), truth(30))
    assert not list(agent.home.glob("journal/*"))
    assert (agent.home / "ring/format").read_text() == f"{FORMAT}\n"


def test_a_backup_before_the_first_run_has_the_ring_and_the_journal(release, tmp_path):
    leave(release, tmp_path / "home", Protocol.V4, is_killed=True)
    (agent := Agent("centre", tmp_path / "home")).run("backup", tmp_path / "backups")
    Agent("centre", tmp_path / "new").run("restore", tmp_path / "backups")
    assert_exact(archived(tmp_path / "new"), truth(20))
    (agent.home / "centre.toml").write_text("")  # even with no port any more
    with agent.running():
        pass
    assert_exact(archived(agent.home), truth(20))


def test_the_released_names_still_carry_samples(tmp_path):
    from centre_agent.archiver import Archiver
    from centre_agent.relay.journal import JOURNAL, Journal
    from centre_agent.store.ring import ARCHIVER, FIRST, Origin, entries_of, is_whole, spans_of
    from centre_agent.watch.taps import JournalTap, RingTap

    by_win = segment(noise(300, 2), stream="XX.W0007..HYX")
    by_seedlink = segment(noise(900, 3), stream="YY.B..HHZ")
    with open_home(tmp_path, clock=Clock(T0), sites={}) as home:
        (ring := home.ring).create()
        settings = TriggerSettings(channels="*")
        taps = [tap(home, Channels(settings, 0)) for tap in (JournalTap, RingTap)]
        Journal(tmp_path / JOURNAL, ring, 60).write("XX", whole_seconds(by_win, 7).batch, 0)
        ring.append(entries=entries_of([by_seedlink]), origin=Origin.SEEDLINK)
        home.archive.add([CALLED], publish=True)
        for tap, true in zip(taps, (by_win, by_seedlink), strict=True):
            tap.refresh()
            assert np.array_equal(np.concatenate([p.samples for p in tap.take()]), true.samples)

        ((scope, batch),) = Journal(tmp_path / JOURNAL, ring, 60).recover(home.win_channels)
        assert (scope, [trace.number for trace in traces_of(batch)]) == ("XX", [7])
        everything, entries = [by_win, by_seedlink, CALLED], np.concatenate([*ring.since(0)])
        assert (ring.read(0, 1)[0], len(entries)) == (FIRST, len(ring.bounds()))
        assert_exact(read(entries[is_whole(entries)]["record"].tobytes()), everything)
        assert {stream for stream, _ in spans_of(entries)} == {s.stream for s in everything}
        Archiver(home).drain()
        assert ring.position(ARCHIVER) == LiveLog(tmp_path / "ring").bounds().stop
        assert_exact(archived(tmp_path), everything)
