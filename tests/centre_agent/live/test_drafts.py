"""WIN's way through the log, in virtual time: how soon it is served, and what a fault costs."""

import os
from collections import Counter
from random import Random
from types import SimpleNamespace

import numpy as np
import pytest

from centre_agent.formats.win import traces_of, whole_seconds
from centre_agent.live import log as log_module
from centre_agent.live.log import FINAL, PACKED, LiveLog
from centre_agent.relay import recorder
from centre_agent.relay.channels import Channels
from centre_agent.store.backup.restoring import restore
from centre_agent.store.backup.taking import Centre, take
from native.win import Batch, Seen
from protocol.times import SECOND
from tests.centre_support import Clock, open_home
from tests.live_support import SmallDisk, archived, assert_exact, served
from tests.support import T0, noise, segment

SECONDS, START = 80, T0 - 40 * SECOND
NAMES = {1: "W0000..LYX", 20: "W0001..BYX", 100: "W0002..HYX", 1000: "W0003..FYX"}
GROUND = [
    segment(noise(rate * SECONDS, rate, step=3), START, rate, f"XX.{name}")
    for rate, name in NAMES.items()
]
BLOCKS = Batch.joined([whole_seconds(each, n).batch for n, each in enumerate(GROUND)])


def until(second):
    return [each.slice(0, second * int(each.rate)) for each in GROUND]


class Relay:
    """The hub's part in recording."""

    def __init__(self, home, clock):
        home.live_log = LiveLog(home.live_log.folder)  # as in a new process
        self._clock, self._seen, self.ordered = clock, Seen(), []
        self._channels = Channels({"XX": home.win_channels.numbering()})
        self.recorder = recorder.Recorder(home, self._channels, self.ordered.append)
        self.recorder.recover(lambda scope, batch: self._seen.admit(batch.blocks))

    def put(self, batch):
        fresh = batch.where(self._seen.admit(batch.blocks))
        self.recorder.put("XX", self._channels.name("XX", fresh))

    def play(self, seconds):
        """None is a second in which nothing comes."""
        for second in seconds:
            if second is not None:
                self.put(BLOCKS.where(BLOCKS.blocks["second"] == START // SECOND + second))
            for _ in range(4):
                self.recorder.step()
                self._clock.now += 0.25
            self.recorder.sync()


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=1000.0)
    monkeypatch.setattr(recorder, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


@pytest.fixture
def home(tmp_path, request, monkeypatch):
    monkeypatch.setattr(log_module, "_PER_FILE", 64)
    monkeypatch.setattr(log_module, "_BOOT", tmp_path / "boot_id")
    with open_home(tmp_path / "home", getattr(request, "param", ""), Clock(T0), {}) as home:
        home.live_log.create()
        yield home


@pytest.mark.parametrize(
    "home", ["", "seedlink.latency = 3", "seedlink.latency = 40", "win.delay = 30"], indirect=True
)
def test_every_second_is_served_within_the_latency_even_behind_a_gap(home, clock):
    arrivals = [*range(20), None, *range(21, 24), 20, *range(24, 50), None, *range(51, 60)]
    relay, cursor, waits = Relay(home, clock), home.live_log.cursor(FINAL), []
    for tick, second in enumerate(arrivals + [None] * 40):
        relay.play([second])
        for _, span in (each for page in cursor.pages() for each in page.spans()):
            held = range((span.start - START) // SECOND, -((START - span.end) // SECOND))
            waits += [tick + 1 - arrivals.index(each) for each in held]
    latency = home.settings.seedlink.latency
    assert min(latency, 20) - 1 <= max(waits) <= latency
    assert sum(map(len, served(home))) == 59 * sum(NAMES)


@pytest.mark.parametrize(
    "home", ['win.delay = 30\nroute = [{to = ["9"], rates = [50]}]'], indirect=True
)
def test_a_route_that_resamples_still_waits_out_a_longer_delay(home, clock):
    relay = Relay(home, clock)
    relay.play([*range(5), *range(6, 26), 5, *range(26, 30)])
    blocks = Batch.joined(relay.ordered).blocks
    assert (blocks["second"][blocks["rate"] == 100] - START // SECOND).tolist() == list(range(30))


@pytest.mark.parametrize("seed", range(6))
def test_kills_lose_nothing_and_double_nothing(home, clock, seed):
    """The sender repeats its last seconds to each new relay."""
    random, played = Random(seed), 0
    for stop in [*sorted(random.sample(range(1, SECONDS), 5)), SECONDS]:
        relay = Relay(home, clock)
        assert_exact(served(home), until(played) * bool(played))
        relay.play(range(max(played - 3, 0), played := stop))
        home.archiver.drain()
        home.live_log.trim(1e9)
    relay.recorder.close()
    home.archiver.drain()
    home.live_log.trim(1e9)
    assert home.live_log.bookmark(PACKED) is None
    assert_exact(served(home), GROUND)
    assert_exact(archived(home.path), GROUND)
    assert list(home.live_log.folder.glob("*.thin"))


@pytest.mark.parametrize("seed", range(6))
def test_a_power_cut_costs_only_what_was_not_synced(home, clock, tmp_path, seed):
    random, relay = Random(seed), Relay(home, clock)
    relay.play(range(synced := random.randrange(20, 60)))
    sizes = {path: path.stat().st_size for path in home.live_log.folder.glob("*.ring1")}
    relay.recorder.sync = lambda: None
    relay.play(range(synced, synced + 12))
    home.archiver.drain()  # so the archive has some of what the log loses
    for path in home.live_log.folder.glob("*.ring1"):
        os.truncate(path, random.randint(sizes.get(path, 0), path.stat().st_size))
        with path.open("r+b") as file:
            file.seek(random.randint(sizes.get(path, 0), path.stat().st_size))
            file.write(bytes(4096))
    (tmp_path / "boot_id").write_text("another")
    Relay(home, clock).recorder.close()
    home.archiver.drain()
    found = archived(home.path)
    for true in GROUND:
        copies = np.zeros(len(true), int)
        for trace in found.select(id=str(true.stream)):
            first = true.index_from(trace.stats.starttime.ns)
            assert np.array_equal(trace.data, true.samples[first : first + len(trace)])
            copies[first : first + len(trace)] += 1
        assert (copies.max(), copies[: synced * int(true.rate)].min()) == (1, 1)


@pytest.mark.parametrize("room", [0, 700, 9000])
def test_a_full_disk_is_a_trouble_and_costs_nothing_once_there_is_room(
    home, clock, monkeypatch, room
):
    disk, relay = SmallDisk(monkeypatch), Relay(home, clock)
    relay.play(range(10))
    disk.room = room
    relay.play(range(10, 40))
    assert "disk is full" in relay.recorder.backoffs["the live log"].trouble
    for second in range(40, 50):  # records go in a few at a time
        disk.room = 1500
        relay.play([second])
    disk.room = 2**30
    relay.play(range(50, SECONDS))
    assert not any(backoff.trouble for backoff in relay.recorder.backoffs.values())
    Relay(home, clock)
    assert_exact(served(home), GROUND)


def test_a_leap_second_outlives_a_kill_beside_the_second_whose_time_it_shares(home, clock):
    relay = Relay(home, clock)
    leap = whole_seconds(segment(noise(100, 7), T0, stream=str(GROUND[2].stream)), 2).batch
    leap.blocks["leap"] = 1
    relay.play(range(40))
    relay.put(leap)
    relay.play([40])
    seen = []
    recorder.Recorder(home, Channels({}), seen.append).recover(lambda _, batch: seen.append(batch))
    (again,) = (trace for trace in traces_of(*seen) if trace.is_leap)
    assert (again.number, again.start, again.samples.tolist()) == (2, T0, noise(100, 7).tolist())
    found = served(home).select(station="W0002")
    assert Counter(np.concatenate([trace.data for trace in found]).tolist()) == Counter(
        [*until(41)[2].samples.tolist(), *noise(100, 7).tolist()]
    )


def test_a_backup_has_the_seconds_that_are_only_drafts(home, clock, tmp_path):
    relay = Relay(home, clock)
    relay.play(range(20))
    home.archiver.drain()
    relay.play(range(20, 35))
    assert sum(map(len, served(home))) < 35 * sum(NAMES)
    taken = take(Centre(home.places, home.engine, home.archive, home.archiver), tmp_path / "b", T0)
    restore(taken.path, tmp_path / "new", T0)
    assert_exact(archived(tmp_path / "new"), until(35))
