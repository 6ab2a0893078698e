import io
from fractions import Fraction

import numpy as np
import obspy
import pymseed
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol.errors import FormatError
from protocol.mseed import read_mseed, write_mseed
from protocol.segment import Timing, TimingFlag, exact_rate, sample_times
from protocol.times import SECOND
from tests.support import T0, noise, segment

FLOAT32_RATE = exact_rate(float(np.float32(99.99995)))
STATED_RATES = [100, 3, "1/100", "2/3", "125/2", "1/86400", 100_000, FLOAT32_RATE]


def times_of(segments):
    return np.concatenate([sample_times(s.start, s.rate, 0, len(s)) for s in segments])


def records_of(data):
    return [data[offset : offset + 512] for offset in range(0, len(data), 512)]


@pytest.mark.parametrize("rate", STATED_RATES)
def test_obspy_and_we_read_back_rate_time_and_samples(rate):
    written = segment(noise(3000), T0 - 1_234_567_891, rate)
    data = write_mseed(written)
    (trace,) = obspy.read(io.BytesIO(data))
    assert (trace.id, trace.stats.mseed.encoding) == ("XX.TEST..HHZ", "STEIM2")
    assert trace.stats.sampling_rate == pytest.approx(float(written.rate), rel=1e-15)
    assert trace.stats.starttime.ns == T0 - 1_234_568_000
    assert np.array_equal(trace.data, written.samples)
    (read,) = read_mseed(data).segments
    assert (read.rate, read.timing) == (written.rate, Timing())
    assert np.array_equal(read.samples, written.samples)


@pytest.mark.parametrize("rate", ["9999995/100000", FLOAT32_RATE / 100, FLOAT32_RATE / 10_000])
def test_a_rate_the_format_cannot_state_keeps_every_record_within_a_microsecond(rate):
    written = segment(noise(1500), T0 + 499, rate)
    records = [read_mseed(record).segments[0] for record in records_of(write_mseed(written))]
    assert np.abs(times_of(records) - times_of([written])).max() <= 1000


@given(st.lists(st.tuples(st.integers(-(2**31), 2**31 - 1), st.integers(1, 300)), min_size=1))
def test_any_int32_survives(levels):
    samples = np.repeat(*zip(*levels, strict=True)).astype(np.int32)
    (read,) = read_mseed(write_mseed(segment(samples))).segments
    assert np.array_equal(read.samples, samples)


def test_only_the_records_with_a_jump_leave_steim2():
    samples = noise(20_000)
    samples[9000:9003] = [2**31 - 1, -(2**31), 2**29]
    data = write_mseed(segment(samples))
    assert [record[52] for record in records_of(data) if record[52] != 11] == [3]
    (trace,) = obspy.read(io.BytesIO(data))
    assert np.array_equal(trace.data, samples)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_floats_stay_floats(dtype):
    samples = (noise(500) / 7).astype(dtype)
    (trace,) = obspy.read(io.BytesIO(write_mseed(segment(samples))))
    assert trace.data.dtype == dtype
    assert np.array_equal(trace.data, samples)


@pytest.mark.parametrize("percent", [None, 0, 87])
@pytest.mark.parametrize("flag", TimingFlag)
def test_timing_survives(percent, flag):
    written = segment(noise(900), T0 + 7000, timing=Timing(percent, flag))
    assert [read.timing for read in read_mseed(write_mseed(written)).segments] == [written.timing]


@pytest.mark.parametrize("stream", [".A..Z", "X_.A_B.-1.U_"])
def test_unusual_codes_survive(stream):
    data = write_mseed(segment([1, 2], stream=stream))
    assert obspy.read(io.BytesIO(data))[0].id == str(read_mseed(data).segments[0].stream) == stream


def test_multiplexed_records_join_by_stream_and_a_tear_stays():
    one = records_of(write_mseed(segment(noise(900))))
    two = records_of(write_mseed(segment(noise(900), stream="XX.TEST..HHN")))
    late = write_mseed(segment([5], T0 + 9 * SECOND + 2000))
    data = b"".join(a + b for a, b in zip(one, two, strict=True)) + late
    found = [(read.stream.channel, len(read)) for read in read_mseed(data).segments]
    assert found == [("HHZ", 900), ("HHZ", 1), ("HHN", 900)]


def test_version_3_keeps_nanoseconds_and_logs_are_counted():
    record = pymseed.MS3Record(reclen=300, encoding=pymseed.DataEncoding.STEIM1)
    record.sourceid, record.starttime, record.samprate = "FDSN:XX_A_00_V_H_Z", T0 + 1, -10
    data = b"".join(record.generate(noise(500), "i"))
    record.encoding, record.samprate = pymseed.DataEncoding.TEXT, 0
    reading = read_mseed(data + b"".join(record.generate("GPS lost", "t")))
    (read,) = reading.segments
    assert (str(read.stream), read.start, read.rate) == ("XX.A.00.VHZ", T0 + 1, Fraction(1, 10))
    assert np.array_equal(read.samples, noise(500))
    assert (reading.text_records, reading.problems) == (1, [])


def test_damage_costs_only_its_record():
    whole = segment(noise(3000))
    data = bytearray(write_mseed(whole)[: 6 * 512 + 100])
    data[512 + 203] ^= 1
    data[3 * 512 : 4 * 512] = bytes(512)
    reading = read_mseed(bytes(data))
    assert reading.problems == [
        "512 bytes at offset 512: the samples fail their check",
        "512 bytes at offset 1536: not a record",
        "100 bytes at offset 3072: a truncated record",
    ]
    assert len(reading.segments) == 3
    for read in reading.segments:
        assert np.array_equal(read.samples, whole.within(read.span).samples)


def test_mangled_records_raise_nothing_but_format_errors():
    data = np.frombuffer(write_mseed(segment(noise(900), T0 + 1000, FLOAT32_RATE)), np.uint8)
    random = np.random.default_rng(1)
    for _ in range(1000):
        mangled = data.copy()
        mangled[random.integers(0, 80, 3)] = random.integers(0, 256, 3)
        reading = read_mseed(mangled.tobytes())
        assert reading.segments or reading.problems or reading.text_records


@pytest.mark.parametrize(
    ("data", "message"),
    [(b"", "empty"), (b"hello\n" * 200, "not miniSEED"), (b"000001D " + bytes(9), "truncated")],
)
def test_what_is_not_miniseed_is_named(data, message):
    with pytest.raises(FormatError, match=message):
        read_mseed(data)
