"""Power cuts on a simulated card; and real kills, and really full and read-only disks."""

import os
import random
import subprocess
import time

import numpy as np
import pytest

from hil.agents import Agent, wait_until
from hil.power import cuts
from protocol.mseed import write_mseed
from protocol.segment import join
from protocol.spans import ALL_TIME, SpanSet
from protocol.times import SECOND
from station_agent import recorder as recorder_module
from station_agent.buffer.buffer import Buffer
from station_agent.buffer.limit import Limit
from station_agent.config import DeriveSettings
from station_agent.decimation import Decimator
from station_agent.recorder import Recorder
from tests.support import T0, noise, segment

TRACE = segment(noise(600_000))


def opened(folder, size="30 days"):
    return Buffer(folder, "XX.TEST", lambda stream: Limit.parse(size))


def recorder_of(buffer, rates=(20, 1, 0.1)):
    return Recorder(buffer, Decimator(buffer, DeriveSettings(list(rates)).exact_rates), 10)


def record(recorder, first, stop, step=10, trace=TRACE):
    for second in range(first, stop, step):
        recorder.record(trace.slice(100 * second, 100 * (second + step)), second + step)
        recorder.tick(second + step)


def contents(buffer, fold=0):
    return {
        ring.stream.channel: list(join(ring.read(fold, SpanSet([ALL_TIME]))))
        for ring in buffer.rings
        if ring.stream.channel.endswith("HZ")
    }


def assert_true(parts):
    for part in parts:
        assert np.array_equal(part.samples, TRACE.within(part.span).samples)


def test_power_cuts_cost_at_most_the_commit_time_and_corrupt_nothing():
    """`seisdial-hil bench station` runs all of the 1,000 that these are a share of."""
    outcome = cuts.run([0, 2, 35])
    assert outcome.faults == []
    assert 5 < outcome.worst_loss <= cuts.COMMIT_SECONDS
    assert {"journal", "ring", "index", "recovery"} <= outcome.cuts.keys()
    assert outcome.kills
    assert all(outcome.checked[channel] for channel in ("HHZ", "BHZ", "LHZ", "VHZ", "UHZ"))


@pytest.mark.parametrize("sync", ["file", "folder"])
def test_the_ledger_notices_when_syncs_do_nothing(sync):
    assert any(fault.startswith("loss") for fault in cuts.run(range(1, 3), [sync]).faults)


def test_the_ledger_notices_a_late_commit(monkeypatch):
    monkeypatch.setattr(recorder_module, "_MARGIN", -1)
    assert any(fault.startswith("loss") for fault in cuts.run([1, 3]).faults)


def test_the_ledger_notices_filters_that_start_empty(monkeypatch):
    monkeypatch.setattr("station_agent.decimation._REPLAY_MARGIN", -(10**15))
    assert any(fault.startswith("hole") for fault in cuts.run([2]).faults)


def test_real_kills_leave_the_same_streams_as_an_unbroken_run(tmp_path):
    (tmp_path / "in.mseed").write_bytes(write_mseed(TRACE))
    station, rng = Agent("station", tmp_path / "station"), random.Random(0)
    station.run("init", "XX.TEST")
    (station.home / "station.toml").write_text(
        'station = "XX.TEST"\n[buffer]\ncommit_seconds = 0.1\n[derive]\nrates = [20, 1, 0.1]\n'
    )
    unbroken = opened(tmp_path / "unbroken")
    recorder_of(unbroken).record(TRACE, 0)

    def committed():
        return opened(station.home / "buffer").ring(TRACE.stream).coverage().length // SECOND

    for goal in (300, 900, 1500, 2100):  # each run replays from the start
        with station.running("--replay", tmp_path / "in.mseed", "--speed", 2000) as process:
            wait_until(lambda: committed() >= goal, "samples")  # noqa: B023
            seen = committed()
            time.sleep(rng.uniform(0, 0.1))
            process.kill()
            process.wait()
        assert committed() >= seen

    buffer = opened(station.home / "buffer")
    found, expected = contents(buffer), contents(unbroken)
    assert found.keys() == expected.keys()
    for channel, (part,) in found.items():
        assert part.start == expected[channel][0].start
        assert np.array_equal(part.samples, expected[channel][0].samples[: len(part)])
    assert not any(ring.repeated() for ring in buffer.rings)


@pytest.fixture
def disk(tmp_path):
    folder = tmp_path / "disk"
    folder.mkdir()
    command = ["mount", "-t", "tmpfs", "-o", "size=600k", "tmpfs", folder]
    if os.geteuid() or subprocess.run(command, capture_output=True).returncode:
        pytest.skip("needs the right to mount a tmpfs")
    yield folder
    subprocess.run(["umount", folder], check=True)


def remount(disk, options):
    subprocess.run(["mount", "-o", f"remount,{options}", disk], check=True)


def test_a_really_full_disk_keeps_the_newest_and_says_so(disk):
    recorder = recorder_of(opened(disk, "1 MB"), rates=[])
    record(recorder, 0, 6000)
    (kept,) = contents(opened(disk))["HHZ"]
    assert kept.end == TRACE.end
    assert kept.start > T0
    assert len(kept) > 150_000
    assert_true([kept])
    assert "overwritten early" in recorder.trouble


def test_a_disk_that_another_program_has_filled_is_waited_out(disk):
    recorder = recorder_of(opened(disk))
    record(recorder, 0, 50)
    with pytest.raises(OSError, match="No space"):
        (disk / "hog").write_bytes(bytes(700_000))
    record(recorder, 50, 300)
    assert "the disk is full" in recorder.trouble
    (disk / "hog").unlink()
    record(recorder, 300, 320)
    assert recorder.trouble is None
    (kept,) = contents(opened(disk))["HHZ"]
    assert len(kept) == 32_000
    assert_true([kept])


def test_the_agent_starts_on_a_really_read_only_disk_reports_it_and_catches_up(disk, tmp_path):
    (tmp_path / "in.mseed").write_bytes(write_mseed(TRACE.slice(0, 6000)))
    station = Agent("station", disk / "station")
    station.log = tmp_path / "log"
    station.run("init", "XX.TEST")
    (station.home / "station.toml").write_text('station = "XX.TEST"\nbuffer.commit_seconds = 0.1')
    (station.home / "buffer").mkdir()
    remount(disk, "ro")
    with station.running("--replay", tmp_path / "in.mseed", "--speed", 0) as process:
        station.wait_for_log("samples wait in memory", process)
        assert "read-only" in station.log.read_text()
        remount(disk, "rw")
        station.wait_for_log("the disk takes samples again", process)
        process.kill()
    (kept,) = contents(opened(station.home / "buffer"))["HHZ"]
    assert np.array_equal(kept.samples, TRACE.samples[:6000])


def test_data_after_a_two_second_step_back_can_be_found_by_time(tmp_path):
    recorder = recorder_of(opened(tmp_path))
    record(recorder, 0, 200)
    stepped = segment(TRACE.samples, T0 - 2 * SECOND)
    record(recorder, 200, 210, step=1, trace=stepped)
    recorder.close()
    recorder = recorder_of(buffer := opened(tmp_path))  # whose filters must not span the step
    record(recorder, 210, 400, trace=stepped)
    (stock,) = (stock for stock in buffer.stocks if stock.stream == TRACE.stream)
    for fold, first, stop in ((1, 200, 202), (0, 202, 203), (0, 390, 400)):
        expected = stepped.slice(100 * first, 100 * stop)
        (found,) = join(s.within(expected.span) for s in stock.read(fold, SpanSet([expected.span])))
        assert np.array_equal(found.samples, expected.samples)
    before, after = contents(buffer)["LHZ"]
    assert before.end <= T0 + (200 - 46) * SECOND
    assert after.start >= T0 + (198 + 46) * SECOND


def test_gap_free_input_shows_no_gap_between_files_or_laps(tmp_path):
    """At a rate whose period is no whole number of nanoseconds, so that every start is rounded."""
    odd = segment(TRACE.samples[:150_000], rate=187647 / 2048)
    recorder = recorder_of(opened(tmp_path, "1 hour"), rates=[1])
    record(recorder, 0, 1500, step=7, trace=odd)
    recorder.close()
    buffer = opened(tmp_path)
    assert len(list(tmp_path.glob("rings/HHZ/*.ring"))) > 2
    assert [len(ring.coverage()) for ring in buffer.rings] == [1, 1]
    assert np.array_equal(contents(buffer)["HHZ"][0].samples, odd.samples)


@pytest.mark.parametrize("seed", range(4))
def test_a_card_that_has_corrupted_every_file_still_starts_records_and_tells_no_lie(tmp_path, seed):
    recorder, rng = recorder_of(opened(tmp_path, "500 kB")), random.Random(seed)
    record(recorder, 0, 1000, step=50)
    recorder.close()
    record(recorder, 1000, 1050)
    for path in sorted(filter(os.path.isfile, tmp_path.rglob("*"))):
        with path.open("r+b") as file:
            file.seek(rng.randrange(path.stat().st_size) // 512 * 512)
            file.write(rng.choice((bytes(512), b"\xff" * 512, rng.randbytes(512))))
    recorder = recorder_of(opened(tmp_path, "500 kB"))
    record(recorder, 1050, 1100)
    recorder.close()
    parts = contents(opened(tmp_path))["HHZ"]
    assert_true(parts)
    assert sum(map(len, parts)) > 70_000
    assert parts[-1].end == TRACE.time_of(110_000)


def test_a_running_ring_can_be_resized_without_losing_what_fits(tmp_path):
    recorder = recorder_of(buffer := opened(tmp_path, "10 min"), rates=[])
    record(recorder, 0, 600, step=50)
    buffer.resize(lambda stream: Limit.parse("1 GB"), Limit.parse("1 day"))
    record(recorder, 600, 1500, step=50)
    recorder.close()
    (kept,) = contents(opened(tmp_path))["HHZ"]
    assert np.array_equal(kept.samples, TRACE.samples[:150_000])


def test_new_settings_leave_no_hole_and_take_effect_at_once(tmp_path):
    recorder = recorder_of(buffer := opened(tmp_path))
    record(recorder, 0, 201, step=1)
    recorder.reconfigure(Decimator(buffer, DeriveSettings([20, 1]).exact_rates), 1)
    record(recorder, 201, 300, step=1)
    found = contents(opened(tmp_path))
    assert [len(parts) for parts in found.values()] == [1, 1, 1]
    assert len(found["HHZ"][0]) == 30_000


def test_many_rings_on_a_slow_card_do_not_hold_up_a_commit(tmp_path, monkeypatch):
    recorder, syncs = recorder_of(buffer := opened(tmp_path), rates=[]), []
    buffer.commits_per_lap = 1
    for location in range(30):
        recorder.record(segment(noise(100), stream=f"XX.TEST.{location:02}.HHZ"), 0)
    buffer.write_journal()
    monkeypatch.setattr(os, "fsync", syncs.append)
    for tick in range(30):
        syncs.clear()
        recorder.tick(10 + tick / 4)
        assert 0 < len(syncs) <= 4
    assert buffer.unwritten == 0
