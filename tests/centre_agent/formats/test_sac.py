import io
import struct
from fractions import Fraction

import numpy as np
import obspy
import pytest
from obspy.io.sac import SACTrace

from centre_agent.formats.metadata import Channel, Position
from centre_agent.formats.sac import is_sac, read_sac, rounded_by_sac, write_sac
from protocol.errors import FormatError
from protocol.times import SECOND
from tests.support import T0, noise, segment


def sac_file(samples=(1, 2, 3), byteorder="little", **header):
    header = {"kstnm": "TEST", "kcmpnm": "HHZ", "nzyear": 2026, "nzjday": 1} | header
    file = io.BytesIO()
    SACTrace(data=np.array(samples, np.float32), **header).write(file, byteorder=byteorder)
    return file.getvalue()


@pytest.mark.parametrize("start", [T0 + 86_399_123_456_000, T0 - 400, -T0 + 999_000])
def test_obspy_reads_our_time_samples_and_headers(start):
    trace = segment(noise(500), start, stream="XX.TEST.00.HHE")
    channel = Channel(trace.stream, trace.span, Position(35.5, -120.25, 0.0), 3.0, 93.0, 0.0)
    data = write_sac(trace, channel)
    (read,) = obspy.read(io.BytesIO(data))
    assert (read.id, read.stats.sampling_rate) == ("XX.TEST.00.HHE", 100)
    assert abs(read.stats.starttime.ns - start) <= 500
    assert np.array_equal(read.data, trace.samples)
    names = ("stla", "stlo", "stel", "stdp", "cmpaz", "cmpinc")
    assert [read.stats.sac[name] for name in names] == [35.5, -120.25, 0, 3, 93, 90]
    assert read_sac(data)[1].position == channel.position


def test_what_is_unknown_stays_unset():
    trace = segment([1], stream=".A..Z")
    header = obspy.read(io.BytesIO(write_sac(trace, Channel(trace.stream, trace.span))))[
        0
    ].stats.sac
    assert not {"stla", "stlo", "stel", "cmpaz", "cmpinc", "khole", "knetwk"} & set(header)


@pytest.mark.parametrize("byteorder", ["little", "big"])
@pytest.mark.parametrize("rate", ["100", "3", "1/10", "100/3", "125/2", "9999/100", "1/86400"])
def test_a_float32_delta_is_read_as_the_rate_it_stands_for(rate, byteorder):
    data = sac_file(byteorder=byteorder, delta=float(1 / Fraction(rate)), b=-1.5, cmpinc=0)
    assert is_sac(data)
    trace, channel = read_sac(data)
    assert (trace.rate, trace.start, channel.dip) == (Fraction(rate), T0 - 3 * SECOND // 2, -90)


def test_a_measured_interval_is_not_rounded():
    assert float(1 / read_sac(sac_file(delta=0.05000016))[0].rate) == pytest.approx(
        0.05000016, 1e-7
    )


@pytest.mark.parametrize(
    ("samples", "dtype"),
    [([1, -(2**31)], "int32"), ([1, 2**31], "float32"), ([0.5], "float32"), ([np.nan], "float32")],
)
def test_whole_numbers_that_fit_become_counts(samples, dtype):
    read = read_sac(sac_file(samples, "big"))[0].samples
    assert read.dtype == np.dtype(dtype)
    assert np.array_equal(read, samples, equal_nan=True)


def test_version_7_gives_the_precise_start():
    data = bytearray(sac_file(b=54_400.000123))
    data[304] = 7
    footer = struct.pack("<22d", 1, 54_400.000123, *[-12345] * 20)
    assert read_sac(bytes(data) + footer)[0].start == T0 + 54_400_000_123_000


def test_rounding_is_counted():
    assert rounded_by_sac(segment([2**24, 2**24 + 1, 2**30, 2**31 - 1])) == 2


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (sac_file()[:-2], "do not fit its NPTS of 3"),
        (sac_file(leven=False), "not an evenly sampled"),
        (sac_file(kstnm="TOOLONG"), "not a stream id"),
        (sac_file(kcmpnm="-12345"), "set KSTNM and KCMPNM"),
        (sac_file(nzyear=-12345), "no valid time"),
        (sac_file(nzyear=9000), "out of range"),
        (sac_file(delta=0.0), "DELTA of 0"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faults_are_named(data, message):
    with pytest.raises(FormatError, match=message):
        read_sac(data)


def test_mangled_headers_raise_nothing_but_format_errors():
    data, random, read = np.frombuffer(sac_file(), np.uint8), np.random.default_rng(2), 0
    for _ in range(1000):
        mangled = data.copy()
        mangled[random.integers(0, 632, 12)] = random.integers(0, 256, 12)
        if is_sac(mangled.tobytes()):
            try:
                read += len(read_sac(mangled.tobytes())[0]) == 3
            except FormatError:
                continue
    assert 0 < read < 1000
