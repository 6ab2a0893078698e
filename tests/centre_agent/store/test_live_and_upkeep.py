import errno
import os
from collections import namedtuple

import numpy as np
import obspy
import pytest

from centre_agent.config.serving import ArchiveSettings, Retention
from centre_agent.formats.entries import entries_of
from centre_agent.monitoring.attention import concerns
from centre_agent.store.archive import dayfile, upkeep
from centre_agent.store.archive.bulk import append_records
from centre_agent.store.archive.sds import day_path
from centre_agent.store.schema import Extent, IndexedFile
from protocol.spans import ALL_TIME
from protocol.times import DAY, SECOND
from tests.centre_support import rows
from tests.support import T0, noise, segment

TRACES = [segment(noise(60_000, n), T0 - 200 * SECOND, stream=f"XX.S{n}..HHZ") for n in range(3)]
ENTRIES = entries_of(TRACES)


def assert_sound(home, traces=TRACES):
    assert [faults for _, faults in upkeep.check(home.archive) if faults] == []
    found = obspy.read(str(home.archive.root / "*/*/*/*/*")).merge(-1).sort()
    assert sum(map(len, obspy.read(str(home.archive.root / "*/*/*/*/*")))) == sum(map(len, traces))
    for trace, true in zip(found, traces, strict=True):
        assert np.array_equal(trace.data, true.samples)
        assert np.array_equal(home.archive.read(true.stream, ALL_TIME)[0].samples, true.samples)
    held = home.archive.index.holdings([trace.stream for trace in traces], ALL_TIME)
    assert [holding.spans for holding in held] == [[trace.span] for trace in traces]


def test_records_in_batches_late_and_twice_make_an_exact_archive(home):
    batches = np.array_split(ENTRIES[np.argsort(ENTRIES["start"], kind="stable")], 7)
    for number in (0, 1, 3, 2, 3, 4, 6, 5):
        append_records(home.archive, batches[number])
    assert_sound(home)


def test_after_a_kill_before_the_commit_only_the_files_ends_are_read(home, monkeypatch):
    late = ENTRIES["start"] > T0 + 380 * SECOND
    append_records(home.archive, ENTRIES[~late])
    with monkeypatch.context() as patch:
        patch.setattr(dayfile, "sync_files", lambda paths: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            append_records(home.archive, ENTRIES[late])
        patch.undo()
        patch.setattr(dayfile.DayFile, "reindex", None)
        append_records(home.archive, ENTRIES[late])
    assert_sound(home)


def test_both_ways_in_make_the_same_files_and_index(home):
    def index():
        return [(e.offset, e.length, e.start, e.end) for e in rows(home, Extent)], [
            (f.stream, f.spans, f.tail, f.in_order) for f in rows(home, IndexedFile)
        ]

    trace = segment(noise(200_000))
    parts = [trace.slice(0, 50_000), trace.slice(50_000, 120_000), trace.slice(120_010)]
    found = []
    for append in (home.archive.add, lambda p: append_records(home.archive, entries_of(p))):
        for part in parts:
            append([part])
        path = day_path(home.archive.root, trace.stream, T0 // DAY)
        found.append((path.read_bytes(), index()))
        list(upkeep.prune(home.archive, ArchiveSettings(keep=[Retention(1)]), T0 + 9 * DAY))
    assert found[0] == found[1]
    assert len(found[0][1][0]) > 4


def test_a_sync_that_fails_leaves_no_record_in_any_file(home, monkeypatch):
    def fail(paths):
        raise OSError(errno.EIO, "Input/output error")

    early = ENTRIES["start"] < T0 - 100 * SECOND
    append_records(home.archive, ENTRIES[early])
    before = {path: path.read_bytes() for path in home.archive.root.glob("*/*/*/*/*")}
    with monkeypatch.context() as patch:
        patch.setattr(dayfile, "sync_files", fail)
        with pytest.raises(OSError, match="Input/output"):
            append_records(home.archive, ENTRIES[~early])
    assert {path: path.read_bytes() for path in home.archive.root.glob("*/*/*/*/*")} == before
    append_records(home.archive, ENTRIES[~early])
    assert_sound(home)


def test_a_stream_that_cannot_be_written_holds_up_no_other(home):
    (home.archive.root / "2026/XX").mkdir(parents=True)
    (home.archive.root / "2026/XX/S0").write_text("in the way")
    mine = ENTRIES[ENTRIES["start"] > T0]
    append_records(home.archive, mine)
    assert [stream.station for stream in home.archive.streams()] == ["S1", "S2"]
    assert (
        obspy.read(home.archive.damaged / "XX.S0..HHZ.D.2026.001.unwritten")[0].stats.endtime.ns
        > T0
    )


def test_a_day_file_that_cannot_be_read_holds_up_no_other_and_is_an_alarm(home):
    mine = ENTRIES[ENTRIES["start"] > T0]
    is_late = mine["start"] > T0 + 200 * SECOND
    append_records(home.archive, mine[~is_late])
    (path := day_path(home.archive.root, TRACES[0].stream, T0 // DAY)).unlink()
    path.mkdir()
    append_records(home.archive, mine[is_late])
    assert home.archive.read(TRACES[1].stream, ALL_TIME)[0].end == TRACES[1].end
    (aside,) = home.archive.unwritten()
    assert np.array_equal(obspy.read(aside)[0].data[-1000:], TRACES[0].samples[-1000:])
    assert [c.text for c in concerns(home) if c.is_alarm and str(aside) in c.text] == [
        f"live data for 1 day file is not in the archive; see {aside}"
    ]


def test_the_check_finds_what_the_rebuild_mends(home):
    home.archive.add(TRACES)
    spoilt, gone, foreign = (
        day_path(home.archive.root, trace.stream, T0 // DAY) for trace in TRACES
    )
    status, data = spoilt.stat(), spoilt.read_bytes()
    spoilt.write_bytes(data[:-400] + bytes(9) + data[-391:])
    os.utime(spoilt, ns=(status.st_atime_ns, status.st_mtime_ns))
    gone.unlink()
    foreign.with_suffix(".005").write_bytes(foreign.read_bytes())
    found = {
        path.name[3:]: " ".join(faults) for path, faults in upkeep.check(home.archive) if faults
    }
    assert ["unreadable" in found["S0..HHZ.D.2026.001"], "gone" in found["S1..HHZ.D.2026.001"]] == [
        True,
        True,
    ]
    assert ("of another day" in found["S2..HHZ.D.2026.005"], len(found)) == (True, 3)
    foreign.with_suffix(".005").unlink()
    assert len(list(upkeep.rebuild(home.archive))) == 5
    assert not any(faults for _, faults in upkeep.check(home.archive))
    assert [span.end > T0 + SECOND for span in home.archive.index.extents().values()] == [
        True,
        False,
        True,
    ]


def test_retention_by_age_and_by_free_space(home, monkeypatch):
    def days():
        return sorted(
            f"{path.name[3]}{path.name[-1]}" for path in home.archive.root.glob("*/*/*/*/*")
        )

    home.archive.add(
        segment(noise(9), T0 + n * DAY, stream=f"XX.{s}..HHZ") for s in "AB" for n in range(6)
    )
    now, keep = T0 + 5 * DAY + SECOND, [Retention(float("inf"), "*.A.*"), Retention(3)]
    assert len(list(upkeep.prune(home.archive, ArchiveSettings(keep=keep), now, pretend=True))) == 2
    assert len(days()) == 12
    list(upkeep.prune(home.archive, ArchiveSettings(keep=keep), now))
    assert " ".join(days()) == "A1 A2 A3 A4 A5 A6 B3 B4 B5 B6"
    for free, left in ((10**9 - 1500, "A4 A5 A6 B3 B4 B5 B6"), (0, "A5 A6 B5 B6")):
        monkeypatch.setattr(
            upkeep.shutil, "disk_usage", lambda _, f=free: namedtuple("Usage", "free")(f)
        )
        list(upkeep.prune(home.archive, ArchiveSettings(1), now))
        assert " ".join(days()) == left
    assert {span.start for span in home.archive.index.extents().values()} == {T0 + 4 * DAY}
