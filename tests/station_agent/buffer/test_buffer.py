import errno
import os
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from protocol.errors import UsageError
from protocol.segment import join
from protocol.spans import ALL_TIME, SpanSet
from protocol.times import DAY, SECOND
from station_agent.buffer import inbox, pieces
from station_agent.buffer.buffer import Buffer
from station_agent.buffer.limit import Limit
from tests.support import T0, noise, segment

LONG = segment(noise(100_000))
PERIOD = SECOND // 100


def opened(folder, size="30 days"):
    return Buffer(folder, "XX.TEST", lambda stream: Limit.parse(size))


def stored(buffer, fold=0):
    found = buffer.ring(LONG.stream).read(fold, SpanSet([ALL_TIME]))
    return list(join(sorted(found, key=lambda item: item.start)))


def samples(buffer):
    """Every (time, value) in every fold."""
    parts = [part for fold in buffer.ring(LONG.stream).held() for part in stored(buffer, fold)]
    return sorted((p.time_of(n), int(value)) for p in parts for n, value in enumerate(p.samples))


def assert_parts_of_long(parts):
    for part in parts:
        assert np.array_equal(part.samples, LONG.within(part.span).samples)


steps = st.lists(
    st.tuples(st.integers(0, 300), st.integers(1, 80), st.integers(0, 2))
    | st.sampled_from(["commit", "flush", "close", "crash"]),
    max_size=25,
)


@settings(max_examples=60)
@given(steps)
def test_the_buffer_holds_what_a_set_of_samples_would(steps):
    """Three versions of a trace arrive in any order, as from a clock that keeps stepping."""
    with tempfile.TemporaryDirectory() as name:
        buffer, held, durable = opened(Path(name)), set(), set()
        for step in steps:
            if step == "crash":
                buffer, held = opened(Path(name)), set(durable)
            elif isinstance(step, str):
                getattr(buffer, step)()
                durable = set(held)
            else:
                first, count, version = step
                values = [n + 1000 * version for n in range(first, first + count)]
                buffer.add(segment(values, T0 + first * PERIOD))
                held |= {(T0 + value % 1000 * PERIOD, value) for value in values}
            assert set(samples(buffer)) == held


def test_a_repeat_is_dropped_but_a_second_pass_is_kept(tmp_path):
    buffer = opened(tmp_path)
    buffer.add(LONG.slice(0, 5000))
    buffer.close()
    assert buffer.add(LONG.slice(4000, 6000)) == 1000
    again = segment(noise(300, seed=1), LONG.time_of(5800))
    assert buffer.add(again) == 300
    buffer.commit()
    buffer = opened(tmp_path)
    assert [len(part) for part in stored(buffer)] == [6100]
    assert [list(part.samples) for part in stored(buffer, 1)] == [list(again.samples[:200])]


def test_overwritten_times_stay_taken(tmp_path):
    buffer = opened(tmp_path, "20 kB")
    buffer.add(LONG)
    buffer.close()
    buffer = opened(tmp_path, "20 kB")
    buffer.add(segment([1, 2, 3]))
    assert [list(part.samples) for part in stored(buffer, 1)] == [[1, 2, 3]]


def test_a_ring_in_bytes_keeps_the_newest_that_fit(tmp_path):
    buffer = opened(tmp_path, "50 kB")
    for first in range(0, len(LONG), 7000):
        buffer.add(LONG.slice(first, first + 7000))
        buffer.flush()
        assert sum(path.stat().st_size for path in tmp_path.rglob("*.ring")) <= 50_000
    (kept,) = stored(opened(tmp_path, "50 kB"))
    assert kept.end == LONG.end
    assert buffer.ring(LONG.stream).size > 45_000
    assert buffer.ring(LONG.stream).gone() == SpanSet([(T0, kept.start)])
    assert_parts_of_long([kept])


def test_a_ring_in_days_keeps_at_least_that_long_whatever_the_dates(tmp_path):
    buffer = opened(tmp_path, "2 days")
    for day in (0, 1, 9000, 2, -9000):
        for hour in range(24):
            buffer.add(segment(noise(36), T0 + day * DAY + hour * 3600 * SECOND, 0.01))
            buffer.flush()
    held = opened(tmp_path, "2 days").ring(LONG.stream).held()[0]
    assert 2 * DAY <= held.length <= 2.2 * DAY
    assert not held.gaps((T0 + 2 * DAY, T0 + 3 * DAY - SECOND))
    assert T0 not in held


def test_enlarging_a_ring_keeps_everything_and_shrinking_it_keeps_the_newest(tmp_path):
    buffer = opened(tmp_path, "200 kB")
    buffer.add(LONG)
    buffer.close()
    for size, whole in (("1 GB", True), ("1 day", True), ("60 kB", False)):
        opened(tmp_path, size).close()
        (kept,) = stored(opened(tmp_path, size))
        assert (kept.start == T0, kept.end) == (whole, LONG.end)


@pytest.mark.parametrize("where", [0, 5, 9, 20, 50_000, -1])
@pytest.mark.parametrize("index", ["kept", "lost"])
def test_a_damaged_piece_costs_only_itself(tmp_path, where, index):
    buffer = opened(tmp_path)
    buffer.add(LONG)
    buffer.close()
    (path,) = tmp_path.rglob("*.ring")
    data = bytearray(path.read_bytes())
    (victim,) = (
        piece.chunk
        for piece in pieces.scan(bytes(data), "XX.TEST")
        if piece.offset <= where % len(data) < piece.offset + piece.size
    )
    data[where] ^= 0x10
    path.write_bytes(data)
    if index == "lost":
        path.with_name("index").write_bytes(b"rubbish")

    buffer = opened(tmp_path)
    assert_parts_of_long(stored(buffer))
    assert sum(map(len, stored(buffer))) == len(LONG) - len(victim)
    assert buffer.ring(LONG.stream).held()[0] == SpanSet([LONG.span]) - SpanSet(victim.spans)


def test_recording_goes_on_after_a_torn_file(tmp_path):
    buffer = opened(tmp_path)
    buffer.add(LONG.slice(0, 50_000))
    buffer.commit()
    buffer.flush()
    (path,) = tmp_path.rglob("*.ring")
    os.truncate(path, path.stat().st_size - 5000)
    buffer = opened(tmp_path)  # the journal still has what was torn off
    buffer.add(LONG.slice(50_000))
    buffer.close()
    (whole,) = stored(opened(tmp_path))
    assert np.array_equal(whole.samples, LONG.samples)


@pytest.mark.parametrize("good_syncs", range(32))
def test_a_full_disk_loses_and_doubles_nothing(tmp_path, monkeypatch, good_syncs):
    real, calls = os.fsync, iter(range(10**6))

    def fsync(descriptor):
        if next(calls) >= good_syncs:
            raise OSError(errno.ENOSPC, "No space left on device")
        real(descriptor)

    buffer = opened(tmp_path, "200 kB")
    buffer.add(LONG)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match="No space"):
            buffer.close()
    assert sum(map(len, stored(buffer))) == len(LONG)
    buffer.close()
    (whole,) = stored(opened(tmp_path, "200 kB"))
    assert np.array_equal(whole.samples, LONG.samples)


def test_a_reader_is_not_upset_by_the_writer(tmp_path):
    buffer = opened(tmp_path, "40 kB")
    buffer.add(LONG.slice(0, 20_000))
    buffer.flush()
    ring = buffer.ring(LONG.stream)
    reader = ring.read(0, SpanSet([ALL_TIME]))
    first = next(reader)
    buffer.add(LONG.slice(20_000))
    buffer.flush()
    assert_parts_of_long([first, *reader])
    assert not ring.damaged


def test_the_inbox_passes_samples_to_the_writer(tmp_path):
    parcel = inbox.deliver(tmp_path, [LONG])
    inbox.collect(opened(tmp_path))
    assert not parcel.exists()
    assert np.array_equal(stored(opened(tmp_path))[0].samples, LONG.samples)


def test_a_newer_format_is_refused_by_name(tmp_path):
    (tmp_path / "format").write_text("2\n")
    with pytest.raises(UsageError, match="format 2"):
        opened(tmp_path)


def test_sizes_as_people_write_them():
    assert Limit.parse("1.5 Days") == Limit.parse("36h") == Limit(36 * 3600 * SECOND, False)
    assert Limit.parse("90 s") == Limit(90 * SECOND, False)
    assert Limit.parse("2GiB") == Limit(2**31, True)
    for text in ("30", "a week", "1,5 GB", "-1 days", "0 days", "5 m"):
        with pytest.raises(ValueError, match=r"size|small"):
            Limit.parse(text)


@pytest.mark.parametrize("index", ["kept", "lost"])
@pytest.mark.parametrize("victim", [0, -1])
def test_an_unreadable_file_costs_only_itself(tmp_path, index, victim):
    buffer = opened(tmp_path, "500 kB")
    buffer.add(LONG.slice(0, 90_000))
    buffer.close()
    path = sorted(tmp_path.rglob("*.ring"))[victim]
    path.unlink()
    path.mkdir()
    if index == "lost":
        path.with_name("index").unlink()
    for candidate in (buffer, opened(tmp_path, "500 kB")):
        assert sum(map(len, stored(candidate))) > 65_000
    candidate.add(LONG.slice(90_000))
    candidate.close()
    assert stored(opened(tmp_path, "500 kB"))[-1].end == LONG.end


def test_a_mended_file_is_read_again(tmp_path):
    buffer = opened(tmp_path)
    buffer.add(LONG)
    buffer.flush()
    (path,) = tmp_path.rglob("*.ring")
    sound = path.read_bytes()
    path.write_bytes(b"oops" + sound[4:])
    assert sum(map(len, stored(buffer))) < len(LONG)
    buffer.close()
    path.write_bytes(sound)
    assert sum(map(len, stored(opened(tmp_path)))) == len(LONG)
