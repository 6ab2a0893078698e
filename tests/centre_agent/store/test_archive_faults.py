"""Whatever fails, and wherever the process dies, the archive tells the truth and recovers."""

import builtins
import errno
import io
import itertools
import multiprocessing
import os
import resource
import signal
import time

import numpy as np
import obspy
import pytest
from obspy.clients.filesystem.sds import Client
from sqlalchemy import event

from centre_agent.home import Home, create_home
from centre_agent.store.archive.repacking import repack
from protocol.errors import SeisdialError
from protocol.mseed import write_mseed
from protocol.spans import ALL_TIME
from protocol.times import DAY, SECOND
from tests.support import T0, noise, segment

WHOLE = segment(noise(4000), T0 - 10 * SECOND)
# New files on both sides of midnight, a late arrival, and a repeat with something new.
CHUNKS = [WHOLE.slice(3000), WHOLE.slice(0, 2000), WHOLE.slice(1500, 3000)]
FORK = multiprocessing.get_context("fork")


def store(home, done, chunks=CHUNKS):
    for piece in chunks:
        home.archive.add([piece])
        done.value += 1
    home.archive.tidy()


def strike(patch, home, number, fault):
    """Call `fault` in place of the `number`th file operation or commit."""
    count = itertools.count(1)

    def step(*_):
        if next(count) == number:
            fault()

    operations = [(os, name) for name in ("open", "fsync", "mkdir", "replace", "unlink")]
    for module, name in [*operations, (io, "open"), (builtins, "open")]:
        real = getattr(module, name)
        patch.setattr(module, name, lambda *a, real=real, **k: step() or real(*a, **k))
    event.listen(home.engine, "commit", step)


def obspy_reads(path):
    window = [obspy.UTCDateTime(ns=edge) for edge in WHOLE.span]
    return Client(str(path / "archive")).get_waveforms("XX", "TEST", "", "HHZ", *window)


def assert_recovers(path, acknowledged):
    on_disk = sum(map(len, obspy_reads(path)))  # before anything could mend the files
    with Home(path) as home:
        home.archive.tidy()
        for file in path.glob("archive/*/*/*/*/XX.*"):
            traces = obspy.read(file) if file.stat().st_size else []
            starts = [trace.stats.starttime for trace in traces]
            assert starts == sorted(starts)
        held = home.archive.coverage(WHOLE.stream, ALL_TIME)
        assert held.length == on_disk * SECOND // 100
        assert not any(held.gaps(piece.span) for piece in acknowledged)
        assert home.archive.add([WHOLE]).duplicate == on_disk
        home.archive.tidy()
    files = [file for file in (path / "archive").rglob("*") if file.is_file()]
    assert [len(obspy.read(file)) for file in files] == [1, 1]
    assert np.array_equal(obspy_reads(path)[0].data, WHOLE.samples)


def new_home(path, template):
    path.mkdir()
    for name in ("centre.toml", "centre.db"):
        (path / name).write_bytes((template / name).read_bytes())
    return path


@pytest.fixture
def homes(tmp_path):
    create_home(tmp_path)
    return ((n, new_home(tmp_path / str(n), tmp_path)) for n in itertools.count(1))


def in_child(work):
    child = FORK.Process(target=work)
    child.start()
    return child


def test_a_full_disk_at_every_operation(homes):
    struck = []

    def full():
        struck.append(True)
        raise OSError(errno.ENOSPC, "No space left on device")

    for number, path in homes:
        done, failed = FORK.RawValue("i"), False
        with Home(path) as home, pytest.MonkeyPatch.context() as patch:
            strike(patch, home, number, full)
            try:
                store(home, done)
            except OSError as error:
                failed = error.errno == errno.ENOSPC
        assert_recovers(path, CHUNKS[: done.value])
        if len(struck) < number:
            break
        assert failed
    assert number > 40


def test_sigkill_at_every_operation(homes):
    for number, path in homes:
        done = FORK.RawValue("i")

        def work(number=number, path=path, done=done):
            home = Home(path)
            strike(pytest.MonkeyPatch(), home, number, lambda: signal.raise_signal(signal.SIGKILL))
            store(home, done)

        child = in_child(work)
        child.join()
        assert_recovers(path, CHUNKS[: done.value])
        if child.exitcode != -signal.SIGKILL:
            break
    assert child.exitcode == 0
    assert number > 40


@pytest.mark.parametrize("fault", ["kill", "full disk"])
def test_a_fault_at_every_operation_of_a_repacking(homes, fault):
    def fail():
        if fault == "kill":
            signal.raise_signal(signal.SIGKILL)
        raise OSError(errno.ENOSPC, "No space left on device")

    def work(path, number):
        strike(pytest.MonkeyPatch(), home := Home(path), number, fail)
        try:
            repack(home.archive, WHOLE.stream, T0 // DAY)
        except OSError:
            os._exit(1)

    sizes = set()
    for number, path in homes:
        with Home(path) as home:
            for piece in shuffled(0, 200):
                home.archive.add([piece])
        child = in_child(lambda path=path, number=number: work(path, number))
        child.join()
        assert np.array_equal(obspy_reads(path).merge(-1)[0].data, WHOLE.samples)
        (file,) = path.glob("archive/2026/*/*/*/XX.*")
        sizes.add(file.stat().st_size)
        with Home(path) as home:
            repack(home.archive, WHOLE.stream, T0 // DAY)
        assert file.stat().st_size == len(write_mseed(WHOLE.slice(1000)))
        assert_recovers(path, [WHOLE])
        if child.exitcode == 0:
            break
    assert (number > 8, len(sizes)) == (True, 2)


def shuffled(seed, size):
    firsts = np.random.default_rng(seed).permutation(range(0, len(WHOLE), size)).tolist()
    return [WHOLE.slice(first, first + size) for first in firsts]


def test_sigkill_from_outside(homes):
    for number, path in itertools.islice(homes, 6):
        done, chunks = FORK.RawValue("i"), shuffled(number, 50)
        child = in_child(
            lambda path=path, done=done, chunks=chunks: store(Home(path), done, chunks)
        )
        while done.value < 4 * number and child.is_alive():
            time.sleep(0.001)
        child.kill()
        child.join()
        assert_recovers(path, chunks[: done.value])


def test_a_write_that_the_kernel_cuts_short_leaves_nothing(homes):
    _, path = next(homes)
    long = segment(noise(200_000), WHOLE.end)

    def work():
        with Home(path) as home:
            home.archive.add([WHOLE])
            signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
            resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))
            with pytest.raises((OSError, SeisdialError), match=r"2026\.001"):
                home.archive.add([long])

    child = in_child(work)
    child.join()
    assert child.exitcode == 0
    assert_recovers(path, [WHOLE])


def test_a_full_database_reads_as_a_full_disk_and_loses_nothing(homes):
    _, path = next(homes)
    scattered = [WHOLE.slice(first, first + 5) for first in range(0, len(WHOLE), 10)]
    with Home(path) as home:
        with home.engine.connect() as connection:
            connection.exec_driver_sql("PRAGMA max_page_count = 1")
        with pytest.raises(OSError, match=r"No space left on device: .*centre\.db"):
            home.archive.add(scattered)
    assert_recovers(path, [])


def test_processes_start_a_database_and_write_the_same_day_at_once(tmp_path):
    (tmp_path / "centre.toml").touch()
    children = [
        in_child(lambda n=n: store(Home(tmp_path), FORK.RawValue("i"), shuffled(n, 100 + 30 * n)))
        for n in range(4)
    ]
    for child in children:
        child.join()
    assert [child.exitcode for child in children] == [0] * 4
    assert_recovers(tmp_path, [WHOLE])
