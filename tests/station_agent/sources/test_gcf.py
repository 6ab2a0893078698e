import struct

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.digitizers.gcf import frame
from protocol.errors import FormatError
from protocol.segment import Timing, TimingFlag, join
from protocol.times import SECOND
from station_agent.sources.gcf_block import read_block
from tests.digitizer_support import Field, decode, instant, make
from tests.support import noise, shared_data


def blocks_of(path):
    data = path.read_bytes()
    return [data[at : at + 1024] for at in range(0, len(data), 1024)]


def assert_reads_as_obspy(path, blocks, home):
    (trace,) = obspy.read(path, format="GCF").merge()
    line = b"".join(frame(number, block) for number, block in enumerate(blocks, 254))
    source, tally = make("gcf", home)
    (found,) = join(decode(source, [line[at : at + 700] for at in range(0, len(line), 700)]))
    assert np.array_equal(found.samples, trace.data)
    assert abs(found.start - trace.stats.starttime.ns) < 1000  # ObsPy goes by way of a float
    assert float(found.rate) == trace.stats.sampling_rate
    assert (tally.garbage_bytes, tally.bad_packets) == (0, 0)
    return found


@pytest.mark.parametrize(("name", "channel"), [("1910", "CHN"), ("1955", "HHN")])
def test_real_blocks_read_as_obspy_reads_them(tmp_path, name, channel):
    path = shared_data(f"digitizers/20160603_{name}n.gcf")
    assert (
        str(assert_reads_as_obspy(path, blocks_of(path), tmp_path).stream) == f"XX.TEST..{channel}"
    )


def test_real_blocks_survive_losing_their_top_bytes(tmp_path):
    path = shared_data("digitizers/20160603_1955n.gcf")

    def shortened(block):
        end = 20 + 4 * block[15]
        steps = b"".join(block[at + 1 : at + 4] for at in range(20, end, 4))
        return block[:20] + steps + block[end : end + 4]

    assert_reads_as_obspy(path, map(shortened, blocks_of(path)), tmp_path)


@pytest.mark.parametrize(
    ("rate", "step", "fraction"),
    [(100, 10, 0), (40, 3000, 0), (0.1, 10, 0), (1, 10**6, 0), (1000, 10, 0.75), (5000, 900, 0.85)],
)
def test_blocks_that_obspy_wrote(tmp_path, rate, step, fraction):
    start = obspy.UTCDateTime(2020, 2, 29, 23, 59, 50) + fraction
    stats = {"sampling_rate": rate, "starttime": start, "station": "ABCD", "channel": "HHZ"}
    obspy.Trace(noise(4000, step=step), stats).write(str(path := tmp_path / "a.gcf"), format="GCF")
    assert_reads_as_obspy(path, blocks_of(path), tmp_path)


@pytest.mark.parametrize("amplitude", [50, 5000, 2**23 - 1])
def test_a_noisy_line_loses_nothing_as_blocks_are_asked_for_again(tmp_path, amplitude):
    faults = {"damage_rate": 0.1, "loss_rate": 0.05, "garbage_rate": 0.1, "repeat_rate": 0.05}
    field = Field(tmp_path, "gcf", amplitude=amplitude, **faults).run(100)
    assert field.digitizer.nacks > 20 < field.tally.bad_packets
    for number, name in enumerate(["HHZ", "HHN", "HHE"]):
        assert field.is_unbroken(name, number)
        assert field.misplaced(name, number) == 0


@pytest.mark.parametrize(("seconds", "runs"), [(60, 1), (100, 2)])
def test_blocks_missed_while_unplugged_are_recovered_up_to_255_back(tmp_path, seconds, runs):
    field = Field(tmp_path, "gcf")
    field.unplugged = lambda now: 10 < now < 10 + seconds
    field.run(140)
    assert (len(field.runs()["HHZ"]), field.misplaced("HHZ")) == (runs, 0)
    assert field.channel("HHZ")[-1].end >= field.start + 139 * SECOND


def test_a_digitizer_that_cannot_hear_costs_only_the_blocks_that_were_lost(tmp_path):
    field = Field(tmp_path, "gcf", damage_rate=0.05, seed=2)
    field.write = lambda data: None
    field.run(100.9)
    received = sum(map(len, field.segments)) // 100
    assert 280 < received < 300
    assert field.misplaced("HHZ") == 0


def block(stream, second, samples=(5, 6, 4, 7), last=None):
    steps = np.diff(samples, prepend=samples[0]).astype(">i4").tobytes()
    header = struct.pack(">IIIxBBB", 1, int(stream, 36), 13_000 << 17 | second, 4, 1, len(samples))
    return header + struct.pack(">i", samples[0]) + steps + struct.pack(">i", last or samples[-1])


def test_one_bad_block_costs_neither_the_source_nor_other_streams(tmp_path):
    blocks = [block("ABCDZ2", 0), block("ABCDZ2", 1, last=99), block("ABCDN2", 0)]
    blocks += [block("ABCDZ2", 2)[:22], block("ABCDZ2", 3)]
    source, tally = make("gcf", tmp_path)
    found = decode(source, [frame(*numbered) for numbered in enumerate(blocks)])
    assert [(s.stream.channel, len(s)) for s in found] == [("MHZ", 4), ("MHZ", 4), ("MHN", 4)]
    assert tally.bad_packets == 2


def test_replies_are_as_the_manual_has_them(tmp_path):
    decoder = make("gcf", tmp_path)[0].decoder
    s3, s2, s1, s0 = int("ABCDZ2", 36).to_bytes(4)
    damaged = frame(8, block("ABCDZ2", 1))[:-1] + b"\xff"
    for data, reply in [
        (frame(7, block("ABCDZ2", 0)), [1, s0, 0]),
        (damaged, [2, s0, 8]),
        (frame(9, block("ABCDZ2", 2)), [2, s0, 8]),
        (frame(8, block("ABCDZ2", 1)), [1, s0, 0]),
    ]:
        decoder.receive(data, instant(0))
        assert decoder.transmit(instant(0)) == bytes([*reply, s1, s2, s3])
    assert list(map(len, decoder.take(instant(1), final=True))) == [12]


@pytest.mark.parametrize("before", [3, 100, 250])
def test_a_digitizer_that_restarts_its_numbers_loses_nothing(tmp_path, before):
    numbers = [*range(before), *range(20)]
    frames = [frame(number, block("ABCDZ2", second)) for second, number in enumerate(numbers)]
    (found,) = join(decode(make("gcf", tmp_path)[0], frames))
    assert len(found) == 4 * len(numbers)


def test_streams_are_named_by_the_settings_or_else_by_rate_and_tap(tmp_path):
    ids = ["ABCDZ2", "ABCDZ3", "ABCDZ4", "ABCDM8"]
    frames = [frame(number, block(name, 0)) for number, name in enumerate(ids)]
    found = decode(make("gcf", tmp_path)[0], frames)
    assert [s.stream.local_name for s in found] == [".MHZ", "03.MHZ", "04.MHZ", ".MM8"]
    source, _ = make("gcf", tmp_path, channels={"abcdz3": "10.hnz", "M8": "VMZ"})
    assert [s.stream for s in decode(source, frames)] == list(source.streams)


@pytest.mark.parametrize(
    ("lines", "timing"),
    [
        (["External supply : 13.0V"], Timing()),
        (["GPS Control settling Auto 3-D [-5 Not sync'd]"], Timing(0, TimingFlag.QUESTIONABLE)),
        (["No GPS time", 'o/s= 340 drift= 0 Fix= "3D"'], Timing(100, TimingFlag.CLOCK_LOCKED)),
        (["Auto 3D [-4]", "GPS switched Off"], Timing(50)),
    ],
)
def test_status_blocks_tell_the_timing_quality(tmp_path, lines, timing):
    text = "".join(f"2006 1 18 14:56:15 {line}\r\n" for line in lines).encode().ljust(200)
    status = struct.pack(">IIIxBBB", 1, int("ABCD00", 36), 0, 0, 4, 50) + text
    (found,) = decode(make("gcf", tmp_path)[0], [frame(0, status), frame(1, block("ABCDZ2", 0))])
    assert found.timing == timing


@given(st.binary(min_size=16, max_size=80), st.sampled_from([1, 2, 4]), st.integers(0, 20))
def test_any_block_is_read_or_refused(data, per_word, words):
    try:
        found = read_block(data[:14] + bytes([per_word, words]) + data[16:])
    except FormatError:
        return
    assert len(found.samples) == (per_word * words if found.rate else 0)
