"""What stays true while a live station's samples wait in the log. In virtual time."""

from types import SimpleNamespace

import numpy as np
import pytest

from centre_agent.dialup import queue
from centre_agent.dialup.ledger import Ledger
from centre_agent.dialup.repair import queue_repairs
from centre_agent.dialup.stream import StreamIntake
from centre_agent.formats.entries import entries_of
from centre_agent.home import Home
from centre_agent.live import archiver
from centre_agent.live.log import FINAL, Provenance
from centre_agent.store import jobs
from centre_agent.store.jobs import State
from hil.line import LineSettings
from hil.pair import Pair
from protocol.chunk import Chunk
from protocol.errors import FormatError
from protocol.messages import Fetch, Holding, Holdings
from protocol.spans import ALL_TIME, SpanSet
from protocol.times import SECOND
from tests.centre_support import windows
from tests.live_support import SmallDisk, archived, assert_exact, served, stream
from tests.support import T0, noise, segment

TRACE = segment(noise(6000), T0 - 600 * SECOND)


@pytest.fixture
def pair(tmp_path, database):
    (tmp_path / "centre").mkdir()
    (tmp_path / "centre/centre.toml").write_text(f'{database}repair.channels = "*"')
    with Pair(tmp_path, LineSettings(), direct=True) as pair:
        pair.centre.live_log.create()
        yield pair


def follow(pair, trace):
    """Open a stream, and record a second at a time. All of it is then waiting in the log."""
    ends = stream(pair)
    pair.bench.run(seconds=5)
    for first in range(0, len(trace), 100):
        pair.buffer.add(trace.slice(first, first + 100))
        pair.bench.run(seconds=1)
    pair.bench.run(seconds=5)
    pair.centre.batcher.flush()
    return ends


def hang_up(pair, ends):
    for end in ends:
        end.stop()
    pair.bench.run(seconds=100)


def test_a_new_call_does_not_ask_for_what_waits_even_from_another_process(pair):
    hang_up(pair, follow(pair, TRACE))
    assert len(archived(pair.centre.path)) == 0
    with Home(pair.centre.path) as other:
        held = Ledger.of(other).completed("XX.TEST", Fetch(ALL_TIME)).held
    assert held == {TRACE.stream: SpanSet([TRACE.span])}
    pair.centre.archiver.step()
    assert_exact(archived(pair.centre.path), [TRACE])


def test_what_a_power_cut_takes_from_the_log_is_fetched_again(pair):
    hang_up(pair, follow(pair, TRACE))
    (path,) = pair.centre.live_log.folder.glob("*.ring1")
    data = path.read_bytes()
    path.write_bytes(data[:3000] + bytes(4096) + data[7096:-2000])
    lost = len(TRACE) - sum(map(len, served(pair.centre)))
    stream(pair)
    pair.bench.run(seconds=60)
    assert lost > 1000
    pair.centre.archiver.drain()
    assert_exact(archived(pair.centre.path), [TRACE])
    assert_exact(served(pair.centre), [TRACE])


def test_a_window_is_done_only_when_the_archive_has_what_the_stream_brought_of_it(pair):
    home = pair.centre
    follow(pair, TRACE)
    with jobs.writing(home.engine) as session:
        queue.add(home, session, [queue.Want("XX.TEST", TRACE.span, "by hand", "*", 50)])
    pair.bench.run(seconds=10)
    assert [(job.state, job.note) for job in windows(home)] == [(State.DONE, "")]
    assert_exact(archived(home.path), [TRACE])
    assert_exact(served(home), [TRACE])


def test_repair_sees_no_gap_in_what_waits_and_does_see_a_real_one(pair):
    home, parts = pair.centre, [TRACE.slice(n, n + 1000) for n in range(0, 6000, 1000)]
    home.archive.add([parts[0], parts[2], parts[5]])
    home.live_log.append(entries_of([parts[1], parts[3]]), Provenance.STATION)
    holding = Holding(TRACE.stream, TRACE.rate, SpanSet([TRACE.span]), SpanSet())
    queue.note_holdings(home, "XX.TEST", Holdings([holding]))
    queue_repairs(home)
    assert [queue.window_of(job) for job in windows(home)] == [parts[4].span]


def test_samples_that_come_twice_are_served_once_and_a_clock_step_is_kept(pair):
    """As from a station that has lost power, and reads its digitizer's last seconds again."""
    home, stepped = pair.centre, segment(noise(500, 1), TRACE.time_of(5500))
    calls = [[TRACE.slice(0, 3000)], [TRACE.slice(2500, 5000), TRACE.slice(4000), stepped]]
    for parts in calls:
        intake = StreamIntake(home, Ledger.of(home))
        for part in parts:
            intake.enter(Chunk.encode([part])[0])
        home.archiver.drain()
    for found in (served(home), archived(home.path)):
        samples = np.concatenate([trace.data for trace in found])
        assert sorted(samples) == sorted([*TRACE.samples, *stepped.samples])


def test_a_chunk_that_miniseed_cannot_hold_costs_no_other_station_a_sample(pair):
    home, odd = pair.centre, segment(noise(5), rate="1/1000000", stream="XX.ODD..UHZ")
    StreamIntake(home, Ledger.of(home)).enter(Chunk.encode([TRACE])[0])
    with pytest.raises(FormatError, match="sample rate"):
        StreamIntake(home, Ledger.of(home)).enter(Chunk.encode([odd])[0])
    home.archiver.drain()
    assert_exact(archived(home.path), [TRACE])


def test_a_full_disk_ends_the_call_and_the_next_one_brings_the_rest(pair, monkeypatch):
    (disk := SmallDisk(monkeypatch)).room = 2000
    ends = follow(pair, TRACE.slice(0, 100))
    pair.buffer.add(TRACE.slice(100, 3000))
    pair.bench.run(seconds=20)
    with pytest.raises(OSError, match="No space"):
        pair.centre.batcher.flush()
    pair.buffer.add(TRACE.slice(3000))
    pair.bench.run(seconds=100)
    assert all(end.finished for end in ends)
    disk.room = 2**30
    stream(pair)
    pair.bench.run(seconds=60)
    pair.centre.archiver.drain()
    assert_exact(archived(pair.centre.path), [TRACE])
    assert_exact(served(pair.centre), [TRACE])


@pytest.mark.parametrize(("serves", "longest"), [(True, 10), (False, 102)])
def test_a_slow_stream_comes_within_the_latency_if_seedlink_is_served(pair, serves, longest):
    home, slow = pair.centre, segment(noise(250), rate=1, stream="XX.TEST..LHZ")
    home.serves_seedlink, cursor, waits = serves, home.live_log.cursor(FINAL), []
    stream(pair)
    pair.bench.run(seconds=5)
    for second in range(len(slow)):
        pair.buffer.add(slow.slice(second, second + 1))
        pair.bench.run(seconds=1)
        home.batcher.flush()
        firsts = (span.start for page in cursor.pages() for _, span in page.spans())
        waits += [second + 1 - (first - T0) // SECOND for first in firsts]
    assert longest - 4 <= max(waits) <= longest


def test_fast_streams_do_not_wait_for_a_slow_pass_and_nothing_is_archived_twice(pair, monkeypatch):
    def slowly(archive, entries):
        clock.now += 2 * (Provenance.SEEDLINK in entries["origin"])
        passes.append(len(entries))
        append(archive, entries)

    home, clock, passes, append = pair.centre, SimpleNamespace(now=1.0), [], archiver.append_records
    fake = SimpleNamespace(monotonic=lambda: clock.now, thread_time=lambda: 0)
    monkeypatch.setattr(archiver, "time", fake)
    monkeypatch.setattr(archiver, "append_records", slowly)
    other = segment(noise(6000, 1), stream="YY.B..HHZ")
    for first in range(0, 6000, 200):
        home.live_log.append(entries_of([other.slice(first, first + 200)]), Provenance.SEEDLINK)
        home.batcher.add([TRACE.slice(first, first + 200)])
        home.batcher.flush()
        clock.now += 1
        home.archiver.step()
        assert TRACE.time_of(first + 199) in home.archive.coverage(TRACE.stream, TRACE.span)
    assert other.time_of(200) not in home.archive.coverage(other.stream, other.span)
    home.archiver.drain()
    assert sum(passes) == home.live_log.bounds().stop - home.live_log.bounds().start
    assert_exact(archived(home.path), [TRACE, other])
