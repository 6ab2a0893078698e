"""Part-filled records become full ones, and ObsPy reads the same from them."""

import errno
import io
import struct
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import numpy as np
import obspy
import pytest
from obspy.io.mseed.util import get_record_information

from centre_agent.store.archive import Added, dayfile, repacking, upkeep
from centre_agent.store.archive.repacking import Repacker, repack
from centre_agent.store.archive.sds import day_path
from protocol.host.files import is_held, locked
from protocol.mseed import read_mseed, write_mseed
from protocol.segment import Timing, TimingFlag, exact_rate
from protocol.spans import ALL_TIME
from protocol.times import DAY, HOUR, SECOND
from tests.support import T0, noise, segment, shared_data

WHOLE = segment(noise(20_000))
on_sqlite = pytest.mark.parametrize("database", [""])


def pieces(whole, size=100):
    return [whole.slice(first, first + size) for first in range(0, len(whole), size)]


def loose(*series, size=100):
    return b"".join(write_mseed(piece) for whole in series for piece in pieces(whole, size))


def put(home, data, like=WHOLE):
    path = day_path(home.archive.root, like.stream, like.start // DAY)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
    return path


def rebuilt(home, data, like=WHOLE):
    path = put(home, data, like)
    list(upkeep.rebuild(home.archive))
    assert not any(faults for _, faults in upkeep.check(home.archive))
    return path.read_bytes()


def facts(data):
    """By ObsPy, a record at a time: each sample's time, and its value with its record's marks."""
    found = []
    for offset in range(0, len(data), 512):
        record = data[offset : offset + 512]
        (trace,), about = obspy.read(io.BytesIO(record)), get_record_information(io.BytesIO(record))
        flags = [about[f"{kind}_flags"] for kind in ("activity", "io_and_clock", "data_quality")]
        marks = trace.id, trace.data.dtype.name, trace.stats.sampling_rate, *flags
        marks += trace.stats.mseed.dataquality, about.get("timing_quality", 255)
        times = trace.stats.starttime.ns + np.rint(trace.times() * SECOND).astype(np.int64)
        found += zip(
            times.tolist(), ((value, *marks) for value in trace.data.tolist()), strict=True
        )
    times, values = zip(*sorted(found), strict=True)
    return np.array(times), list(values)


def assert_same(new, old, within=0):
    (new_times, new_values), (old_times, old_values) = facts(new), facts(old)
    assert new_values == old_values
    assert np.abs(new_times - old_times).max() <= within


def identity(path):
    return path.stat().st_ino, path.stat().st_mtime_ns


def test_short_records_in_any_order_become_those_of_one_window(home):
    records = [write_mseed(piece) for piece in pieces(WHOLE)]
    data = b"".join(records[n] for n in np.random.default_rng(0).permutation(len(records)))
    assert rebuilt(home, data) == write_mseed(WHOLE)
    (trace,) = obspy.read(home.archive.root / "*/*/*/*/*")
    assert np.array_equal(trace.data, WHOLE.samples)
    assert home.archive.add(pieces(WHOLE, 777)) == Added(duplicate=len(WHOLE))


@on_sqlite
@pytest.mark.parametrize("rate", [3, 128, "125/2", exact_rate(float(np.float32(99.99995)))])
def test_times_that_were_rounded_move_by_less_than_a_microsecond(home, rate):
    whole = segment(noise(6000), T0 + 123_456_789, rate)
    new = rebuilt(home, old := loose(whole, size=47))
    assert_same(new, old, within=999)
    assert len(new) == len(write_mseed(whole))


@on_sqlite
def test_a_drift_of_a_microsecond_at_a_time_is_not_evened_out(home):
    parts = [replace(p, start=p.start + 1000 * (n // 20)) for n, p in enumerate(pieces(WHOLE))]
    new = rebuilt(home, old := loose(*parts))
    assert_same(new, old)
    assert len(new) < len(old) / 2


@on_sqlite
def test_timing_gaps_floats_and_great_steps_are_kept(home):
    samples = noise(12_000)
    samples[500:503] = [2**31 - 1, -(2**31), 0]
    a, b, c, d, e, f = pieces(segment(samples), 2000)
    old = loose(
        replace(a, timing=Timing(100, TimingFlag.CLOCK_LOCKED)),
        replace(b, timing=Timing(0, TimingFlag.CLOCK_LOCKED)),
        replace(c, timing=Timing(0, TimingFlag.QUESTIONABLE)).slice(0, 1999),
        d,
        replace(e, samples=e.samples.astype(np.float32) / 3),
        replace(f, samples=f.samples / 3),
        segment(noise(2000), f.end, 50),
        size=20,
    )
    new = rebuilt(home, old)
    assert_same(new, old)
    assert len(new) < len(old) / 4


def patched(record, place, value):
    return record[:place] + value + record[place + len(value) :]


@on_sqlite
def test_records_that_say_more_than_ours_stay_as_they_are(home):
    def by_obspy(samples, start, **options):
        header = {"network": "XX", "station": "TEST", "channel": "HHZ", "sampling_rate": 100}
        trace = obspy.Trace(samples, header | {"starttime": obspy.UTCDateTime(ns=start)})
        trace.write(file := io.BytesIO(), "MSEED", **options)
        return file.getvalue()

    records = [write_mseed(piece) for piece in pieces(WHOLE)]
    odd = {
        10: (36, b"\x01"),  # calibration
        20: (36, b"\x10"),  # a leap second
        30: (38, b"\x02"),  # clipping
        40: (40, struct.pack(">i", 1)),  # a time correction
    }
    for first, change in odd.items():
        records[first : first + 2] = [patched(r, *change) for r in records[first : first + 2]]
    records[100:] = [patched(record, 6, b"Q") for record in records[100:]]
    long = by_obspy(noise(50), WHOLE.end, reclen=4096)
    log = by_obspy(np.frombuffer(b"GPS lock lost", "S1"), T0, reclen=512, encoding="ASCII")
    stranger = loose(segment(noise(300), stream="XX.ELSE..HHZ"))
    path = put(home, b"".join([log, *records[:70], stranger, long, *records[70:]]))
    repack(home.archive, WHOLE.stream, T0 // DAY)
    new = path.read_bytes()
    assert new.endswith(long + log + stranger)
    assert all(records[first] + records[first + 1] in new for first in odd)
    assert_same(new.removesuffix(long + log + stranger), b"".join(records))
    assert len(new) < 0.6 * 512 * len(records)


@on_sqlite
@pytest.mark.parametrize("step", [40 * SECOND, 40_370_000_000, 40_003_000_000])
def test_overlapping_series_are_never_spliced(home, step):
    before, after = WHOLE.slice(0, 6000), segment(noise(9000, seed=1), T0 + step)
    new = rebuilt(home, old := loose(before, after))
    assert_same(new, old)
    assert home.archive.add([before, after]) == Added(duplicate=15_000)
    left_loose = 2 * 20 * (step % SECOND == 0)  # the records of both that have the same edges
    assert len(new) <= len(loose(before, after, size=9000)) + 512 * left_loose


def test_a_tight_file_is_not_rewritten(home):
    home.archive.add(pieces(WHOLE, 5000))  # as a fetch leaves it
    path = day_path(home.archive.root, WHOLE.stream, T0 // DAY)
    before = identity(path)
    list(upkeep.rebuild(home.archive))
    repack(home.archive, WHOLE.stream, T0 // DAY)
    assert identity(path) == before


def test_damage_is_set_aside_and_the_rest_is_packed(home):
    data = loose(WHOLE)
    new = rebuilt(home, data[:-100])
    assert new == write_mseed(WHOLE.slice(0, 19_900))
    assert [path.read_bytes() for path in home.archive.damaged.iterdir()] == [data[-512:-100]]


@pytest.mark.parametrize("meanwhile", ["append", "late append", "rewrite", "prune"])
def test_others_go_on_while_a_file_is_packed(home, monkeypatch, meanwhile):
    def packed(stream, data):
        monkeypatch.undo()
        assert not is_held(lambda: locked(home.archive.root, wait=False))
        if meanwhile == "prune":
            with home.archive.locked(stream) as session:
                home.archive.open(session, stream, T0 // DAY).remove()
        else:
            home.archive.add([WHOLE.slice(19_000) if meanwhile == "append" else WHOLE])
        if meanwhile == "rewrite":
            home.archive.tidy()
        return repacking.packed(stream, data)

    first = 1000 * (meanwhile != "append")
    path = put(home, loose(WHOLE.slice(first, 19_000)))
    monkeypatch.setattr(repacking, "packed", packed)
    repack(home.archive, WHOLE.stream, T0 // DAY)
    assert not any(faults for _, faults in upkeep.check(home.archive))
    if meanwhile == "prune":
        assert not path.exists()
    else:
        (trace,) = obspy.read(path)
        assert np.array_equal(trace.data, WHOLE.samples)
        assert path.stat().st_size <= 1.05 * len(write_mseed(WHOLE))


def test_a_reader_under_way_gets_every_sample_once(home):
    put(home, loose(WHOLE))
    reader = home.archive.records(WHOLE.stream, ALL_TIME)
    first = next(reader)
    repack(home.archive, WHOLE.stream, T0 // DAY)
    rest = b"".join(reader)
    assert rest
    assert np.array_equal(obspy.read(io.BytesIO(first + rest))[0].data, WHOLE.samples)


@pytest.fixture
def work(home, monkeypatch):
    """Has one Repacker do all that is due at a time, and returns the files that it looked at."""
    now, looked = [0], []
    for name, value in ("_LIST_SECONDS", 0), ("_STEP_SECONDS", np.inf), ("_PAUSE_FACTOR", 0):
        monkeypatch.setattr(repacking, name, value)
    monkeypatch.setattr(repacking, "repack", lambda *a: looked.append(a[2]) or repack(*a))
    repacker = Repacker(home.archive, lambda: now[0])

    def work(time):
        now[0], looked[:] = time, []
        repacker.step()
        return [day - T0 // DAY for day in looked]

    return work


def days(home, count):
    series = [replace(WHOLE, start=T0 + n * DAY) for n in range(count)]
    paths = [put(home, loose(whole), whole) for whole in series]
    list(upkeep.rebuild(home.archive, changed_only=True))
    return series, paths


def test_each_day_is_packed_once_when_it_is_over(home, work):
    series, paths = days(home, 3)
    assert work(T0 + 2 * DAY + HOUR) == [1, 0]
    assert [p.read_bytes() for p in paths] == [*map(write_mseed, series[:2]), loose(series[2])]
    assert work(T0 + 3 * DAY + HOUR - 1) == []
    assert work(T0 + 3 * DAY + HOUR) == [2]
    late = segment(noise(5000, 1), WHOLE.end)
    for piece in pieces(late):
        home.archive.add([piece])
    assert (work(T0 + 4 * DAY), work(T0 + 5 * DAY)) == ([0], [])
    whole = replace(WHOLE, samples=np.concatenate([WHOLE.samples, late.samples]))
    assert paths[0].read_bytes() == write_mseed(whole)


@on_sqlite
def test_a_file_that_cannot_be_packed_holds_up_no_other(home, work, monkeypatch, caplog):
    def write(path, data, real=dayfile.write_atomically):
        if path == paths[1]:
            raise OSError(errno.ENOSPC, "No space left on device", str(path))
        real(path, data)

    series, paths = days(home, 2)
    with monkeypatch.context() as patch:
        patch.setattr(dayfile, "write_atomically", write)
        assert (work(T0 + 3 * DAY), work(T0 + 3 * DAY)) == ([1, 0], [])
    assert [path.read_bytes() for path in paths] == [write_mseed(WHOLE), loose(series[1])]
    assert caplog.text.count("the disk is full") == 1
    assert work(T0 + 4 * DAY + HOUR) == [1]
    assert paths[1].read_bytes() == write_mseed(series[1])


@on_sqlite
def test_real_recordings_in_records_of_two_seconds(home):
    for source in sorted(shared_data("codec").glob("*.mseed")):
        whole = max(read_mseed(source.read_bytes()).segments, key=len)
        whole = replace(whole, stream=WHOLE.stream, start=T0 + whole.start % SECOND)
        whole = whole.slice(0, 30_000 if whole.rate > 1 else 3000)
        edges = range(0, len(whole) + 500, int(2 * whole.rate))
        new = rebuilt(home, loose(*(whole.slice(*edge) for edge in pairwise(edges)), size=1000))
        assert len(new) <= 1.06 * len(write_mseed(whole)), source.name
        (trace,) = obspy.read(io.BytesIO(new))
        assert (trace.stats.starttime.ns, Fraction(trace.stats.sampling_rate)) == (
            whole.start,
            whole.rate,
        )
        assert np.array_equal(trace.data, whole.samples)
