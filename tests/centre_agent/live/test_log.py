import numpy as np
import pytest

from centre_agent.formats.entries import entries_of
from centre_agent.live import log as log_module
from centre_agent.live.log import (
    ARCHIVED,
    FINAL,
    FIRST,
    PACKED,
    AppendError,
    Kind,
    LiveLog,
    Provenance,
)
from native.win_pack import ENTRY
from protocol.segment import Timing, TimingFlag
from protocol.times import DAY, SECOND
from tests.centre_support import Clock, open_home
from tests.live_support import SmallDisk, archived, assert_exact, read, served
from tests.support import T0, noise, segment

ENTRIES = entries_of([segment(noise(90_000))])[:250]


@pytest.fixture
def log(tmp_path, monkeypatch):
    monkeypatch.setattr(log_module, "_PER_FILE", 100)
    monkeypatch.setattr(log_module, "_BOOT", tmp_path / "boot_id")
    (log := LiveLog(tmp_path / "ring")).create()
    return log


@pytest.fixture
def home(tmp_path):
    with open_home(tmp_path, clock=Clock(T0), sites={}) as home:
        home.live_log.create()
        yield home


def contents(cursor, most=7):
    """Each entry's record, by its number counted from the first."""
    return {
        number - FIRST: record
        for page in cursor.pages(most)
        for number, record in zip(page.numbers, page.entries["record"].tolist(), strict=True)
    }


def test_it_keeps_what_is_not_archived_and_a_slow_reader_learns_of_its_loss(log):
    slow = log.cursor(FINAL)
    log.append(ENTRIES.copy(), Provenance.SEEDLINK)
    assert list(contents(log.cursor(FINAL, 0)).values()) == ENTRIES["record"].tolist()
    for position, oldest in ((0, 0), (150, 100), (250, 200)):
        log.set_bookmark(ARCHIVED, FIRST + position)
        log.trim(1)
        assert log.bounds() == range(FIRST + oldest, FIRST + 250)
    assert (list(contents(slow)), slow.overruns) == (list(range(200, 250)), 1)


def test_spent_drafts_take_no_room_and_the_records_keep_their_numbers(log):
    entries = ENTRIES.copy()
    entries["kind"] = np.where(np.arange(250) % 4, Kind.DRAFT, Kind.PACKED)
    log.append(entries, Provenance.WIN)
    before, reader = contents(log.cursor(FINAL, FIRST)), log.cursor(FINAL, FIRST + 49)
    log.set_bookmark(ARCHIVED, FIRST + 250)
    log.set_bookmark(PACKED, FIRST + 150)
    log.trim(1e9)
    assert min(contents(log.cursor([Kind.DRAFT], FIRST))) == 101
    log.set_bookmark(PACKED, None)
    log.trim(1e9)
    assert sum(path.stat().st_size for path in log.folder.iterdir()) < 101 * ENTRY.itemsize
    assert contents(log.cursor(FINAL, FIRST)) == before
    assert (list(contents(reader)), reader.overruns) == (list(range(52, 250, 4)), 0)
    log.trim(60 * ENTRY.itemsize)
    assert log.bounds().start == FIRST + 100


def test_a_power_cut_gives_no_number_twice(log, tmp_path):
    log.append(ENTRIES[:50].copy(), Provenance.SEEDLINK)
    (path,) = log.folder.glob("*.ring1")
    path.write_bytes(path.read_bytes()[: 10 * ENTRY.itemsize - 100] + bytes(300))
    (tmp_path / "boot_id").write_text("another")
    LiveLog(log.folder).append(ENTRIES[:1].copy(), Provenance.SEEDLINK)
    assert list(contents(log.cursor(FINAL, 0))) == [*range(9), 100]


def test_writers_take_turns_across_files(log):
    other = LiveLog(log.folder)
    for first in range(0, 250, 25):
        (other if first % 75 else log).append(ENTRIES[first : first + 25].copy(), Provenance.WIN)
    assert contents(log.cursor(FINAL, 0)) == dict(enumerate(ENTRIES["record"].tolist()))


@pytest.mark.parametrize("room", [0, 100, 544, 3000, 54_400, 60_000])
def test_a_full_disk_says_how_much_it_took(log, monkeypatch, room):
    (disk := SmallDisk(monkeypatch)).room = room
    with pytest.raises(AppendError, match="No space") as raised:
        log.append(ENTRIES.copy(), Provenance.SEEDLINK)
    assert len(contents(log.cursor(FINAL, 0))) == raised.value.written == room // ENTRY.itemsize
    disk.room = 2**30
    log.append(ENTRIES[raised.value.written :].copy(), Provenance.SEEDLINK)
    assert contents(log.cursor(FINAL, 0)) == dict(enumerate(ENTRIES["record"].tolist()))


@pytest.mark.parametrize(
    "fetched",
    [
        segment(noise(5000), T0 - 20 * SECOND + 1234),
        segment(noise(5000), rate="100.00123"),
        segment(noise(900), rate="0.1", timing=Timing(80, TimingFlag.CLOCK_LOCKED)),
        segment(noise(500).astype(np.float32) / 7),
        segment(np.tile([2**31 - 1, -(2**31)], 300).astype(np.int32)),
    ],
    ids=["over midnight", "odd rate", "slow", "floats", "wild"],
)
def test_a_call_leaves_no_sample_in_the_log_and_is_served_as_it_was_archived(home, fetched):
    home.archive.add([fetched], publish=True)
    (page,) = home.live_log.cursor(FINAL, 0).pages()
    assert not any(any(record[68:]) for record in page.entries["record"].tolist())
    resolved = home.references.resolve(page)
    assert resolved.numbers.tolist() == page.numbers.tolist()
    found, held = read(resolved.entries["record"].tobytes()), archived(home.path).sort()
    assert np.array_equal(np.concatenate([trace.data for trace in found]), fetched.samples)
    assert found[0].stats.starttime == held[0].stats.starttime


def test_a_reference_stands_for_its_own_pass_over_times_that_repeat(home):
    first, again = segment(noise(3000)), segment(noise(1000, 1), T0 + 10 * SECOND)
    home.archive.add([first])
    home.archive.add([again], publish=True)
    home.archive.add([first.slice(0, 500)], publish=True)  # held already
    assert_exact(served(home), [again])


def test_a_reference_to_what_has_been_pruned_holds_up_nothing(home):
    old, new = segment(noise(1000), T0 - 9 * DAY), segment(noise(1000, 1))
    home.archive.add([old, new], publish=True)
    (path,) = home.path.glob("archive/2025/*/*/*/*")
    path.unlink()
    assert_exact(served(home), [new])
