"""The miniSEED kernels, beside libmseed."""

import io
from dataclasses import replace

import numpy as np
import obspy
import pymseed
import pytest

from native.mseed import RecordIndex
from protocol.mseed import Damage, MseedReader, Record, scan_records, streaming, write_mseed
from protocol.segment import Timing, TimingFlag, exact_rate, join, sample_times
from protocol.streams import StreamId
from protocol.times import SECOND
from tests.support import T0, noise, segment


def by_obspy(samples, **options):
    header = {"station": "A", "channel": "HHZ", "sampling_rate": 40, "starttime": T0 / SECOND}
    obspy.Trace(samples, header).write(file := io.BytesIO(), "MSEED", **options)
    return file.getvalue()


def widening(count=6000):
    """Steps of every width up to 29 bits."""
    scales = 2.0 ** np.linspace(0, 28, count)
    return (np.random.default_rng(1).uniform(-1, 1, count) * scales).astype(np.int32)


def streamed(data):
    reader = MseedReader(io.BytesIO(data).read)
    return [part for piece in reader.pieces() for part in piece], reader


def contents(segments):
    """Each sample with all that is said of it, in no particular order."""
    return sorted(
        (s.stream, s.rate, str(s.timing), s.samples.dtype.name, (time + 500) // 1000, value)
        for s in segments
        for time, value in zip(
            sample_times(s.start, s.rate, 0, len(s)).tolist(),
            s.samples.view(f"i{s.samples.itemsize}").tolist(),
            strict=True,
        )
    )


def assert_as_libmseed(data):
    items = list(scan_records(data))
    ours, reader = streamed(data)
    theirs = [item.segment for item in items if isinstance(item, Record) and item.segment]
    assert contents(ours) == contents(join(theirs))
    assert reader.problems == [str(item) for item in items if isinstance(item, Damage)]


def test_steim2_frames_are_libmseeds():
    samples, template = widening(), pymseed.MS3Record(reclen=512, encoding=11)
    template.formatversion, template.sourceid = 2, "FDSN:XX_A__B_H_Z"
    template.starttime, template.samprate = 0, 1
    theirs = [record[64:] for record in template.generate(samples[:4000], "i")]
    ours = write_mseed(segment(samples[:4000]))
    whole = [ours[at + 64 : at + 512] for at in range(0, len(ours), 512)]
    assert len(whole) > 10
    assert whole[:8] == theirs[:8]  # further on, plain integers hold more


@pytest.mark.parametrize("length", [256, 512, 4096])
@pytest.mark.parametrize(
    ("encoding", "kind"),
    [
        *{"STEIM1": "i4", "STEIM2": "i4", "INT16": "i2", "INT32": "i4"}.items(),
        ("FLOAT32", "f4"),
        ("FLOAT64", "f8"),
    ],
)
def test_the_kernel_reads_the_usual_records(encoding, kind, length):
    samples = widening().astype(kind)
    data = by_obspy(samples, encoding=encoding, reclen=length)
    assert RecordIndex(data).scan(0, len(data)) == len(data)
    (read,), _ = streamed(data)
    assert (str(read.stream), read.start, read.rate) == (".A..HHZ", T0, 40)
    assert np.array_equal(read.samples, samples)


def test_other_records_are_left_to_libmseed():
    little = by_obspy(noise(2000), byteorder="<", reclen=512)
    assert RecordIndex(little).scan(0, len(little)) == 0
    log = by_obspy(np.frombuffer(b"GPS locked", "S1"), reclen=512)
    usual = write_mseed(segment(noise(3000)))
    data = usual[:1024] + little + log + usual[1024:]
    assert_as_libmseed(data)
    assert streamed(data)[1].text_records == 1


@pytest.mark.parametrize("rate", [100, exact_rate(float(np.float32(99.99995)))])
def test_every_byte_of_a_header_is_read_as_libmseed_reads_it(rate):
    timing = Timing(80, TimingFlag.CLOCK_LOCKED)
    record = write_mseed(segment(noise(20), T0 + 123_456_000, rate, timing=timing))
    for at in range(140):
        for value in (0, 1, 2, 0x0A, 0x10, 0x20, 0x3C, 0x7F, 0x80, 0xFF, record[at] ^ 1):
            assert_as_libmseed(record[:at] + bytes([value]) + record[at + 1 :])


def test_a_series_ends_at_a_tear_or_a_change_of_quality():
    whole = segment(noise(4000))
    parts = [
        whole.slice(0, 1000),
        replace(whole.slice(1000, 2000), start=whole.time_of(1000) + 1000),
        replace(whole.slice(2000, 3000), start=whole.time_of(2000) + 2000),
        replace(whole.slice(3000), start=whole.time_of(3000) + 2000, timing=Timing(50)),
    ]
    read, _ = streamed(b"".join(map(write_mseed, parts)))
    assert [(part.start - T0, len(part)) for part in read] == [
        (0, 2000),
        (20 * SECOND + 2000, 1000),
        (30 * SECOND + 2000, 1000),
    ]


@pytest.mark.parametrize("window", [700, 1024, 5000])
def test_windows_change_nothing(monkeypatch, window):
    for name, size in (("_WINDOW", window), ("_LONGEST_RECORD", 512), ("_BLOCK", 100)):
        monkeypatch.setattr(streaming, name, size)
    monkeypatch.setattr(streaming, "_PIECE", 900)
    whole, other = segment(noise(9000)), StreamId("XX", "B", "", "HHN")
    parts = [whole.slice(n, n + 900) for n in range(0, 9000, 900)]
    data = b"".join(write_mseed(p) + write_mseed(replace(p, stream=other)) for p in parts)
    little = by_obspy(noise(9000), byteorder="<", reclen=512)
    assert_as_libmseed(
        data[:3000] + b"rubbish" * 900 + data[3072:9999] + data[10240:] + little[:-9]
    )


def test_reading_ends_after_a_long_stretch_without_records(monkeypatch):
    for name, size in (("_WINDOW", 1000), ("_LONGEST_RECORD", 512), ("_BLOCK", 100)):
        monkeypatch.setattr(streaming, name, size)
    monkeypatch.setattr(streaming, "_LONGEST_DAMAGE", 10_000)
    blocks = iter([write_mseed(segment(noise(9)))])
    reader = MseedReader(lambda size: next(blocks, bytes(size)))  # endless
    assert sum(len(part) for piece in reader.pieces() for part in piece) == 9
    assert reader.problems[0].startswith("all from offset 512: no record in")
