import io
from fractions import Fraction

import numpy as np
import obspy
import pytest
from obspy.clients.filesystem.sds import Client

from centre_agent.home import Home
from centre_agent.store import archive
from centre_agent.store.archive import Added, _extents, dayfile
from protocol.mseed import scan_records, write_mseed
from protocol.segment import Timing, TimingFlag, coverage, exact_rate, sample_times
from protocol.spans import ALL_TIME, Span, SpanSet
from protocol.streams import StreamId
from protocol.times import DAY, SECOND
from tests.support import T0, noise, segment

STREAM = StreamId.parse("XX.TEST..HHZ")
FIRST_DAY = "2026/XX/TEST/HHZ.D/XX.TEST..HHZ.D.2026.001"
LAST_DAY = "2025/XX/TEST/HHZ.D/XX.TEST..HHZ.D.2025.365"


def chunks(whole, size=2000):
    return [whole.slice(first, first + size) for first in range(0, len(whole), size)]


def files(home):
    paths = home.archive.root.rglob("*")
    return sorted(str(path.relative_to(home.archive.root)) for path in paths if path.is_file())


def times_of(segments):
    return np.concatenate([sample_times(s.start, s.rate, 0, len(s)) for s in segments])


def assert_holds(home, whole):
    """Both ObsPy's client and the archive give back `whole`, and nothing else."""
    start, end = (obspy.UTCDateTime(ns=time) for time in (whole.start - SECOND, whole.end))
    (trace,) = Client(str(home.archive.root)).get_waveforms(
        *str(whole.stream).split("."), start, end
    )
    assert np.array_equal(trace.data, whole.samples)
    assert abs(trace.stats.starttime.ns - whole.start) <= 1000
    assert abs(trace.stats.endtime.ns - whole.time_of(len(whole) - 1)) <= 1000
    (read,) = home.archive.read(whole.stream, ALL_TIME)
    assert np.array_equal(read.samples, whole.samples)
    assert np.abs(times_of([read]) - times_of([whole])).max() <= 1000


@pytest.mark.parametrize("rate", [100, 3, "1/10", "125/2", exact_rate(float(np.float32(99.99995)))])
def test_any_order_of_arrival_across_new_year(home, rate):
    samples = noise(15_000)
    samples[7000:7003] = [2**31 - 1, -(2**31), 0]
    whole = segment(samples, T0 - int(7001 * SECOND / Fraction(rate)) + 123_456, rate)
    pieces = chunks(whole) + chunks(whole, 3333)
    order = np.random.default_rng(3).permutation(len(pieces))
    added = sum((home.archive.add([pieces[index]]) for index in order), Added())
    assert added == Added(new=15_000, duplicate=15_000)
    assert len(home.archive.read(STREAM, ALL_TIME)) == 1
    home.archive.tidy()
    assert_holds(home, whole)
    assert files(home) == [LAST_DAY, FIRST_DAY]
    for name, day in ((LAST_DAY, T0 - DAY), (FIRST_DAY, T0)):
        data = (home.archive.root / name).read_bytes()
        times = times_of([record.segment for record in scan_records(data)])
        assert day <= times[0] <= times[-1] < day + DAY
        assert (np.diff(times) > 0).all()


@pytest.mark.parametrize(("start", "names"), [(-100, [LAST_DAY]), (0, [FIRST_DAY])])
def test_touching_midnight_makes_no_stray_file(home, start, names):
    home.archive.add([segment(noise(100), T0 + start * SECOND - 400, 1), segment([], T0 + DAY)])
    assert files(home) == names


def test_a_rate_the_format_cannot_state_is_exact_and_held_once(home):
    whole = segment(noise(3000), T0 - 1000 * SECOND + 77, "9999995/10000000")
    assert home.archive.add([whole]) == Added(new=3000)
    assert home.archive.add(chunks(whole, 700)) == Added(duplicate=3000)
    stored = times_of([record.segment for name in files(home) for record in records(home, name)])
    assert np.abs(stored - times_of([whole])).max() <= 1000
    assert np.abs(times_of(home.archive.read(STREAM, ALL_TIME)) - stored).max() <= 1000


def records(home, name):
    return list(scan_records((home.archive.root / name).read_bytes()))


def test_other_samples_for_the_same_times_are_kept_once(home, monkeypatch):
    monkeypatch.setattr(_extents, "MAX_EXTENT", 2048)
    before, after = segment(noise(6000)), segment(noise(6100, seed=1), T0 + 39 * SECOND)
    assert home.archive.add([before, before]) == Added(new=6000, duplicate=6000)
    assert home.archive.add([after]) == Added(new=6100, conflicting=2100)
    home.archive.tidy()
    assert home.archive.add(chunks(after, 900) + chunks(before)) == Added(duplicate=12_100)
    read = home.archive.read(STREAM, ALL_TIME)
    assert [part.samples.tolist() for part in read] == [s.samples.tolist() for s in (before, after)]


def test_one_changed_sample_costs_only_its_record(home):
    whole = segment(noise(200_000))
    home.archive.add([whole])
    changed = segment(whole.samples.copy())
    changed.samples[100_000] += 1
    added = home.archive.add([changed])
    assert 0 < added.new == added.conflicting <= 721
    assert home.archive.add([changed, whole]) == Added(duplicate=400_000)


def test_many_streams_are_indexed_as_their_files_would_be(home, monkeypatch):
    monkeypatch.setattr(archive, "AT_ONCE", 2)
    start = T0 - 100 * SECOND + 123_456
    given = [segment(noise(70_000, seed=n), start, 300, f"XX.S{n}..HHZ") for n in range(5)]
    assert home.archive.add(given) == Added(new=350_000)
    for whole in given:
        assert_holds(home, whole)
        with home.archive.locked(whole.stream) as session:
            for day in (T0 // DAY - 1, T0 // DAY):
                assert home.archive.open(session, whole.stream, day, mend=False).faults() == []


def test_coverage_joins_midnight_and_small_tears_and_is_not_clipped(home):
    segments = [
        segment(noise(2000), T0 - 10 * SECOND),
        segment(noise(1000), T0 + 10 * SECOND + 4_000_000),
        segment(noise(1000), T0 + 20 * SECOND + 14_000_000),
    ]
    home.archive.add(reversed(segments))
    first, second = coverage(segments)
    assert list(home.archive.coverage(STREAM, ALL_TIME)) == [first, second]
    assert list(home.archive.coverage(STREAM, Span(T0 + 1, T0 + 2))) == [first]
    assert home.archive.coverage(STREAM, Span(first.end, second.start)) == SpanSet()


def test_windows_are_half_open_though_times_were_rounded(home):
    whole = segment(noise(3000), T0, 3, timing=Timing(90, TimingFlag.CLOCK_LOCKED))
    home.archive.add(chunks(whole, 100))
    for second in range(0, 990, 37):
        window = Span(T0 + second * SECOND, T0 + (second + 5) * SECOND)
        (read,) = home.archive.read(STREAM, window)
        assert np.array_equal(read.samples, whole.within(window).samples)
        assert read.timing == whole.timing


def test_adding_and_reading_decode_only_what_they_touch(home, monkeypatch):
    whole = segment(noise(400_000))
    home.archive.add([whole.slice(2000, 398_000)])
    decoded = []
    monkeypatch.setattr(
        dayfile, "scan_records", lambda data: decoded.append(len(data)) or scan_records(data)
    )
    home.archive.add([whole.slice(398_000), whole.slice(0, 2000)])
    home.archive.tidy()
    home.archive.coverage(STREAM, ALL_TIME)
    assert sum(decoded) <= 24 * 512
    home.archive.read(STREAM, whole.slice(200_000, 200_010).span)
    assert sum(decoded) <= 24 * 512 + 2 * _extents.MAX_EXTENT
    assert_holds(home, whole)


def test_streams_are_found_by_glob_and_other_files_are_left_alone(home):
    names = [".LONE..Z", "XX.TEST..HHZ", "XX.TEST.00.BHN"]
    home.archive.add(segment([1, 2], stream=name) for name in names)
    (home.archive.root / "README").write_text("notes")
    (home.archive.root / FIRST_DAY).with_name("XX.TEST..HHE.D.2026.001").write_text("misplaced")
    assert list(map(str, home.archive.streams())) == names
    assert list(map(str, home.archive.streams("*.bh?,*.Z"))) == [names[0], names[2]]
    assert_holds(home, segment([1, 2], stream=names[0]))


@pytest.mark.parametrize("database", [""])
def test_a_deleted_database_is_rebuilt_from_the_files(home):
    whole = segment(noise(6000), T0 - 30 * SECOND)
    home.archive.add([whole])
    home.close()
    (home.path / "centre.db").unlink()
    with Home(home.path) as again:
        assert again.archive.streams() == [STREAM]
        assert list(again.archive.coverage(STREAM, ALL_TIME)) == [whole.span]
        assert again.archive.add([whole]) == Added(duplicate=6000)


def test_a_foreign_file_that_runs_over_midnight_is_taken_as_it_is(home):
    whole = segment(noise(9000), T0 - 30 * SECOND)
    header = {"network": "XX", "station": "TEST", "channel": "HHZ", "sampling_rate": 100}
    header["starttime"] = obspy.UTCDateTime(ns=whole.time_of(1000))
    written = io.BytesIO()
    obspy.Trace(whole.samples[1000:3500], header).write(written, "MSEED", encoding="STEIM1")
    stranger = write_mseed(segment([7], stream="XX.ELSE..HHZ"))
    path = home.archive.root / LAST_DAY
    path.parent.mkdir(parents=True)
    path.write_bytes(stranger + written.getvalue())
    assert home.archive.add([whole]) == Added(new=6500, duplicate=2500)
    home.archive.tidy()
    assert path.read_bytes().endswith(written.getvalue() + stranger)
    assert_holds(home, whole)


@pytest.mark.parametrize(
    "change",
    [
        lambda data: None,
        lambda data: b"",
        lambda data: data[:1024],
        lambda data: data[:1300],
        lambda data: data[:1024] + bytes(4096),
        lambda data: data[:512] + bytes(512) + data[1024:],
        lambda data: b"not miniSEED\n" * 99,
    ],
    ids=["missing", "empty", "shorter", "torn", "zero tail", "hole", "replaced"],
)
def test_a_changed_file_is_indexed_again_and_can_be_filled_up(home, change):
    whole = segment(noise(3000))
    home.archive.add([whole])
    path = home.archive.root / FIRST_DAY
    changed = change(path.read_bytes())
    path.unlink()
    if changed is not None:
        path.write_bytes(changed)
    held = home.archive.coverage(STREAM, ALL_TIME)
    left = sum(map(len, obspy.read(path))) if path.exists() else 0
    assert held.length == left * SECOND // 100 < whole.span.length
    kept = [*home.archive.root.rglob("XX.*"), *home.path.glob("damaged/*")]
    assert sum(file.stat().st_size for file in kept) == len(changed or b"")
    assert home.archive.add([whole]) == Added(new=3000 - left, duplicate=left)
    home.archive.tidy()
    assert_holds(home, whole)


def test_a_record_spoilt_on_the_disk_is_found_when_read(home, monkeypatch):
    monkeypatch.setattr(dayfile, "stamp_of", lambda path: "same" * path.exists())
    whole = segment(noise(3000))
    home.archive.add([whole])
    lost = len(records(home, FIRST_DAY)[1].segment)
    with (home.archive.root / FIRST_DAY).open("r+b") as file:
        file.seek(700)
        file.write(b"rot")
    assert sum(map(len, home.archive.read(STREAM, ALL_TIME))) == 3000 - lost
    assert len(home.archive.coverage(STREAM, ALL_TIME)) == 2
