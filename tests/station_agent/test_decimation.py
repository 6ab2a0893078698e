from fractions import Fraction

import numpy as np
import pytest

from protocol.segment import join
from protocol.spans import ALL_TIME, SpanSet
from protocol.times import SECOND
from station_agent.buffer.buffer import Buffer
from station_agent.buffer.limit import Limit
from station_agent.config import DeriveSettings
from station_agent.decimation import Decimator
from tests.support import T0, noise, segment


def started(folder, channels="*"):
    buffer = Buffer(folder, "XX.TEST", lambda stream: Limit.parse("30 days"))
    return buffer, Decimator(buffer, DeriveSettings().exact_rates, channels)


def contents(buffer):
    return {
        ring.stream.channel: list(join(ring.read(0, SpanSet([ALL_TIME])))) for ring in buffer.rings
    }


@pytest.mark.parametrize(
    ("channel", "rate", "expected"),
    [
        ("HHZ", 100, {"BHZ": 20, "LHZ": 1, "VHZ": 0.1, "UHZ": 0.01}),
        ("HNE", 80, {"BNE": 20, "LNE": 1, "VNE": 0.1, "UNE": 0.01}),
        ("EHZ", 100, {"SHZ": 20, "LHZ": 1, "VHZ": 0.1, "UHZ": 0.01}),
        ("BHZ", 40, {"LHZ": 1, "VHZ": 0.1, "UHZ": 0.01}),
        ("SHZ", Fraction(187647, 10000), {"LHZ": 1, "VHZ": 0.1, "UHZ": 0.01}),
        ("LHZ", 1, {"VHZ": 0.1, "UHZ": 0.01}),
    ],
)
def test_streams_get_seed_names_and_the_true_signal(tmp_path, channel, rate, expected):
    def wave(seconds):
        return 1e6 * np.sin(2 * np.pi * seconds / 700) + 5e7

    buffer, decimator = started(tmp_path)
    counts = np.rint(wave(np.arange(int(11_000 * rate)) / float(rate))).astype(np.int32)
    decimator.add(segment(counts, T0, rate, f"XX.TEST..{channel}"))
    derived = contents(buffer)
    del derived[channel]
    assert {name: float(parts[0].rate) for name, parts in derived.items()} == expected
    for (part,) in derived.values():
        seconds = (part.start - T0) / SECOND + np.arange(len(part)) / float(part.rate)
        assert np.abs(part.samples - wave(seconds)).max() <= 1.5


def test_a_restart_changes_no_derived_sample(tmp_path):
    whole = segment(noise(130_000))
    unbroken, decimator = started(tmp_path / "a")
    decimator.add(whole)
    for first in range(0, len(whole), 17_001):
        buffer, decimator = started(tmp_path / "b")
        decimator.add(whole.slice(first, first + 17_001))
        buffer.commit()
    expected, found = contents(unbroken), contents(buffer)
    assert found.keys() == {"HHZ", "BHZ", "LHZ", "VHZ"}
    for name, (part,) in found.items():
        assert part.start == expected[name][0].start
        assert np.array_equal(part.samples, expected[name][0].samples)
    assert not any(ring.repeated() for ring in buffer.rings)


def test_a_recorded_stream_keeps_its_name(tmp_path):
    buffer, decimator = started(tmp_path)
    fast, slow = segment(noise(20_000)), segment(noise(8000, 1), rate=40, stream="XX.TEST..BHZ")
    for second in range(200):
        decimator.add(fast.slice(100 * second, 100 * second + 100))
        decimator.add(slow.slice(40 * second, 40 * second + 40))
    assert np.array_equal(contents(buffer)["BHZ"][0].samples, slow.samples)
    assert contents(buffer).keys() == {"HHZ", "BHZ", "LHZ"}
    assert not any(ring.repeated() for ring in buffer.rings)


def test_channels_can_be_left_alone(tmp_path):
    buffer, decimator = started(tmp_path, channels="EN?")
    decimator.add(segment(noise(2000)))
    assert contents(buffer).keys() == {"HHZ"}


def test_an_expected_stream_keeps_its_name_though_it_starts_late(tmp_path):
    buffer, decimator = started(tmp_path)
    slow = segment(noise(800, 1), rate=20, stream="XX.TEST..BHZ")
    decimator.expect({slow.stream: slow.rate})
    decimator.add(segment(noise(6000)))
    assert contents(buffer).keys() == {"HHZ"}


def test_a_name_recorded_in_an_earlier_run_is_not_derived_until_a_day_has_passed(tmp_path):
    fast = segment(noise(2 * 90_000), rate=2, stream="XX.TEST..MHZ")
    slow = segment(noise(100, 1), rate=1, stream="XX.TEST..LHZ")
    buffer, decimator = started(tmp_path)
    decimator.add(slow)
    decimator.add(fast.slice(0, 200))
    buffer.commit()
    for first, stop, derived in ((100, 43_000, 0), (43_000, 86_000, 0), (86_000, 90_000, 1)):
        buffer, decimator = started(tmp_path)
        for second in range(first, stop, 100):
            decimator.add(fast.slice(2 * second, 2 * second + 200))
        buffer.close()
        recorded, *others = contents(buffer)["LHZ"]
        assert np.array_equal(recorded.samples, slow.samples)
        assert len(others) == derived
    assert (tmp_path / "recorded").read_text() == ".MHZ 2\n"


def test_packets_sent_again_after_a_reconnect_leave_no_duplicate_and_no_hole(tmp_path):
    whole = segment(noise(130_000))
    unbroken, decimator = started(tmp_path / "a")
    decimator.add(whole)
    buffer, decimator = started(tmp_path / "b")
    for first in range(0, len(whole), 10_000):
        decimator.add(whole.slice(max(first - 700, 0), first + 10_000))
        decimator.add(whole.slice(0, 100))
    for name, (part,) in contents(buffer).items():
        assert np.array_equal(part.samples, contents(unbroken)[name][0].samples)
    assert not any(ring.repeated() for ring in buffer.rings)
