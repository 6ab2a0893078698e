from itertools import islice

import numpy as np
import pytest

from protocol.errors import UsageError
from protocol.mseed import write_mseed
from protocol.segment import join
from protocol.times import SECOND
from station_agent.sources import replay
from station_agent.sources.registry import make_source
from station_agent.sources.source import Context
from tests.support import T0, noise, segment

Z = segment(noise(1000), stream="BK.CMB.00.HHZ")
N = segment(noise(200, 1), rate=20, stream="BK.CMB.00.BHN")


@pytest.fixture
def source(tmp_path):
    (tmp_path / "a.mseed").write_bytes(write_mseed(Z) + write_mseed(N))
    table = {"kind": "replay", "files": ["*.mseed"]}
    return lambda **options: make_source(table | options, Context("source[1]", "XX.TEST", tmp_path))


class VirtualWait:
    now = 0.0

    def wait(self, seconds):
        self.now += max(seconds, 0)
        return False


@pytest.mark.parametrize("speed", [1, 4, 100])
def test_a_packet_comes_when_its_last_sample_is_due(source, monkeypatch, speed):
    clock = VirtualWait()
    monkeypatch.setattr(replay.time, "monotonic", lambda: clock.now)
    packets = []
    for packet in source(speed=speed).segments(clock):
        assert clock.now == pytest.approx((packet.end - T0) / SECOND / speed)
        packets.append(packet)
    (vertical,) = join(p for p in packets if str(p.stream) == "XX.TEST.00.HHZ")
    assert np.array_equal(vertical.samples, Z.samples)
    assert sum(map(len, packets)) == len(Z) + len(N)


def test_a_loop_moved_to_the_present_is_seamless(source):
    now = T0 + 1000 * SECOND
    (played,) = join(islice(source(streams="*Z", loop=True, retime=True).packets(now), 30))
    assert played.start == now
    assert np.array_equal(played.samples, np.tile(Z.samples, 3))


def test_the_homes_own_name_is_no_pattern(tmp_path):
    (home := tmp_path / "hut [old]").mkdir()
    (home / "a.mseed").write_bytes(write_mseed(Z))
    source = make_source({"kind": "replay", "files": ["*.mseed"]}, Context("s", "XX.TEST", home))
    assert list(map(str, source.streams)) == ["XX.TEST.00.HHZ"]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"files": ["nothing"]}, "no file"), ({"kind": "reply"}, "replay"), ({"sped": 2}, "speed")],
)
def test_mistakes_are_named(source, options, message):
    with pytest.raises(UsageError, match=message):
        source(**options)
