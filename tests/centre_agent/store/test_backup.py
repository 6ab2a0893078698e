import errno
import json
import os
import queue
import re
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import count
from pathlib import Path

import pytest
from sqlalchemy import Pool, delete, event, select

from centre_agent.cli import main
from centre_agent.dialup.ledger import Ledger
from centre_agent.formats.entries import entries_of
from centre_agent.home import Home
from centre_agent.live.log import Provenance
from centre_agent.store import jobs
from centre_agent.store.archive import upkeep
from centre_agent.store.archive.dayfile import DayFile
from centre_agent.store.backup import files, manifest, reviving, tables
from centre_agent.store.backup.restoring import restore
from centre_agent.store.backup.settings import with_values
from centre_agent.store.backup.taking import Centre, take
from centre_agent.store.places import SHARED
from centre_agent.store.schema import Base, Call, Job, Receipt, StationQueue, TriggerRow, Worker
from hil.line import LineSettings
from hil.pair import Pair
from protocol.chunk import Chunk
from protocol.host.files import locked
from protocol.messages import Fetch
from protocol.spans import ALL_TIME, Span
from protocol.times import DAY, SECOND
from tests.centre_support import Clock, open_home, rows, windows
from tests.compatibility.formula import samples_in
from tests.support import ROOT, T0, noise, segment

OLD = ROOT / "tests/compatibility/generation-1/centre"
BACKUP = OLD.with_name("backup")
DAY_FILE = "archive/2026/XX/OLD/HHZ.D/XX.OLD..HHZ.D.2026.001"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs beside a centre with data in "old", and returns all that was printed."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(OLD, "old")

    def run(home, *args, status=0):
        assert main(["-C", home, *map(str, args)]) == status
        return "".join(capsys.readouterr())

    return run


def back_up(home, folder, now=T0):
    return take(Centre(home.places, home.engine, home.archive, home.archiver), folder, now).path


def archived(home):
    archive = home.archive
    return samples_in(p for stream in archive.streams() for p in archive.read(stream, ALL_TIME))


def everything(path):
    """A home's samples and rows, but for those which describe its own files and database."""
    with Home(Path(path)) as home, home.engine.connect() as connection:
        found = {
            table.name: connection.execute(
                select(*(c for c in table.c if c.name != "stamp")).order_by(*table.primary_key)
            ).all()
            for table in Base.metadata.sorted_tables
        }
        found["fact"] = [row for row in found["fact"] if row.name != "centre.id"]
        return found, archived(home)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def fail_at(monkeypatch, owner, name, call, error):
    real, calls = getattr(owner, name), count(1)

    def failing(*args):
        if next(calls) == call:
            raise error
        return real(*args)

    monkeypatch.setattr(owner, name, failing)


def part(number):
    """Late and early by turns, in three streams and two days, so files are added and rewritten."""
    start = T0 + DAY * (number // 7 % 2) + (1000 + (-1) ** number * number) * SECOND
    return segment(noise(100, number), start, stream=f"XX.TEST..HH{'ZNE'[number % 3]}")


def test_what_the_restored_database_holds_is_in_the_restored_archive(
    tmp_path, database, monkeypatch
):
    def write(number):
        """As a call does; or for every fourth, as a live feed does, whose samples wait."""
        if number % 4:
            Ledger(home.archive, home.engine).enter(Chunk.encode([part(number)], fold=0)[0])
            home.archive.tidy()
        else:
            home.live_log.append(entries_of([part(number)]), Provenance.SEEDLINK)
        with jobs.writing(home.engine) as session:
            jobs.post(session, "held", str(number), T0)
            jobs.remember(session, "last", number)

    def keep_writing():
        number = 5
        while turns.get():
            write(number := number + 1)
            done.release()
        return number

    def amid_writes(step):
        """One write ends before each table or file is copied, and the next runs beside it."""

        def waiting(*args):
            if "/keys/" not in str(args):  # for those, jobs are held up
                turns.put(True)
                if next(steps):
                    assert done.acquire(timeout=60)
            return step(*args)

        return waiting

    turns, done, steps = queue.Queue(), threading.Semaphore(0), count()
    with open_home(tmp_path / "old", database) as home, ThreadPoolExecutor() as pool:
        home.live_log.create()
        for number in range(6):
            write(number)
        with monkeypatch.context() as patch:
            patch.setattr(files, "copy", amid_writes(files.copy))
            patch.setattr(tables, "last_id", amid_writes(tables.last_id))
            writer = pool.submit(keep_writing)
            try:
                backup = back_up(home, tmp_path / "backups")
            finally:
                turns.put(False)
        written = writer.result()

    restore(backup, tmp_path / "new", T0, "centre.db")
    with Home(tmp_path / "new") as new:
        assert not any(faults for _, faults in upkeep.check(new.archive))
        with jobs.writing(new.engine) as session:
            last = jobs.recall(session, "last")
        assert 5 <= last < written
        assert [int(job.key) for job in rows(new, Job)] == list(range(last + 1))
        held = set(archived(new))
        assert set(samples_in(map(part, range(last + 1)))) <= held
        assert held <= set(samples_in(map(part, range(written + 1))))
        times = {(stream, time) for stream, time, *_ in held}
        receipts = {(row.stream, row.start) for row in rows(new, Receipt)}
        assert set() < receipts <= times


def test_a_centre_moves_to_postgresql_and_back_and_gives_no_id_twice(command, postgres):
    def next_job(path):
        with Home(Path(path)) as home, jobs.writing(home.engine) as session:
            jobs.post(session, "probe", "", T0)
            return session.scalar(delete(Job).filter_by(kind="probe").returning(Job.id))

    before, ids = everything("old"), [next_job("old")]
    moves = {"pg": postgres.new_database(), "lite": "centre.db"}
    for source, (target, where) in zip(["old", *moves], moves.items(), strict=False):
        command(source, "backup", f"of-{source}")
        command(target, "restore", f"of-{source}", "--database", where)
        assert everything(target) == before
        assert Path(target, "centre.db").exists() == (target == "lite")
        ids.append(next_job(target))
    assert ids == [3, 4, 5]
    assert Path("pg/centre.toml").stat().st_mode & 0o777 == 0o600  # it has the password
    assert Path("pg/centre.id").read_bytes().strip() not in b"".join(contents("of-pg").values())
    with Home(Path("pg")) as home:  # the other tables' counters
        Ledger(home.archive, home.engine).enter(Chunk.encode([part(0)], fold=0)[0])
    # The backup's own settings name the database that is still in use.
    assert "holds data already" in command("again", "restore", "of-pg", status=2)
    assert not Path("again").exists()


def test_a_repeated_backup_copies_only_what_has_changed_and_stands_alone(command):
    def inodes(backup):
        return {str(p.relative_to(backup)): p.stat().st_ino for p in contents(backup)}

    command("old", "backup", "old/backups")
    with Home(Path("old")) as home:
        home.archive.add([segment(noise(100), T0 + 99 * SECOND, stream="XX.OLD..HHZ")])
    command("old", "backup", "old/backups")
    one, two = map(inodes, manifest.backups_in(Path("old/backups")))
    own = {"database.sqlite", "live.mseed", "manifest.json"}
    assert {name for name in two if one.get(name) != two[name]} == {*own, f"shared/{DAY_FILE}"}
    command("old", "backup", "old/backups", "--full", "--keep", 2)
    second, third = sorted(Path("old/backups").iterdir())
    assert inodes(second) == two
    assert not set(two.values()) & set(inodes(third).values())
    command("new", "restore", second)
    assert everything("new") == everything("old")


def test_no_backup_is_removed_while_part_of_the_archive_is_missing(command):
    command("old", "backup", "backups")
    Path("old/archive/2025").rename("unmounted")
    said = command("old", "backup", "backups", "--keep", 1, status=1)
    assert "lacks 2 day files" in said
    assert len(manifest.backups_in(Path("backups"))) == 2


def test_restoring_does_not_decode_the_archive(command, monkeypatch):
    monkeypatch.delattr(DayFile, "reindex")
    command("new", "restore", BACKUP)
    assert "5 day files checked, all sound" in command("new", "archive", "check")


def test_files_keep_their_places_and_permissions(command):
    Path("old/smtp.password").write_text("secret")
    Path("old/events/1").mkdir(parents=True)
    Path("old/events/1/event.xml").write_text("<event/>")
    Path("old/greens").mkdir()
    Path("old/archive").rename("disk")
    Path("old/archive").symlink_to("../disk")
    Path("old/events/loop").symlink_to(".")
    os.mkfifo("old/pipe")
    modes = {"keys": 0o700, "keys/XX.OLD.key": 0o600, "keys/operators/ada": 0o600}
    for name, mode in (modes | {"smtp.password": 0o640}).items():
        Path("old", name).chmod(mode)
    command("old", "backup", "backups")
    (backup,) = Path("backups").iterdir()
    assert backup.stat().st_mode & 0o777 == 0o700
    command("new", "restore", backup, "--shared", "../mount")
    for folder in (backup / "shared", Path("mount")):
        assert {name: (folder / name).stat().st_mode & 0o777 for name in modes} == modes
        assert sorted(path.name for path in folder.iterdir()) == ["archive", "events", "keys"]
    assert Path("new/smtp.password").stat().st_mode & 0o777 == 0o640
    assert Path("mount/events/1/event.xml").read_text() == "<event/>"
    command("new", "backup", "of-new")
    command("last", "restore", "of-new", "--shared", ".")
    assert all(Path("last", name).exists() for name in ("smtp.password", DAY_FILE))


def test_the_list_of_shared_folders_is_complete():
    source = "".join(path.read_text() for path in (ROOT / "centre_agent").rglob("*.py"))
    assert set(re.findall(r'\.shared / "(\w+)', source)) == set(SHARED)


def test_a_killed_backup_is_not_taken_for_one(command, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "rmtree", lambda *_, **__: None)  # a kill leaves no time to tidy
        fail_at(patch, files, "copy", 6, KeyboardInterrupt)
        command("old", "backup", "backups", status=1)
    (draft,) = Path("backups").iterdir()
    for folder in ("backups", draft):
        assert "no finished backup" in command("new", "restore", folder, status=2)
    command("old", "backup", "backups")
    assert not draft.exists()
    assert "is whole" in command("new", "restore", "backups", "--check")
    assert not Path("new").exists()


@pytest.mark.parametrize("filled_by", ["files", "database"])
def test_a_full_disk_is_named_and_spares_the_earlier_backups(command, monkeypatch, filled_by):
    def limit(connection, _):
        if "backups" in connection.execute("PRAGMA database_list").fetchone()[2]:
            connection.execute("PRAGMA max_page_count = 10")

    command("old", "backup", "backups")
    before = contents("backups")
    with ExitStack() as stack:
        if filled_by == "files":
            fail_at(monkeypatch, os, "fsync", 3, OSError(errno.ENOSPC, "No space left"))
        else:
            event.listen(Pool, "connect", limit)
            stack.callback(event.remove, Pool, "connect", limit)
        said = command("old", "backup", "backups", "--keep", 1, status=1)
    assert re.fullmatch(r"seisdial-centre: backups/.*: the disk is full; .*\n", said)
    assert contents("backups") == before


def test_a_wrong_or_busy_destination_is_refused(command):
    for folder in ("old", "old/archive/backups", "old/centre.toml"):
        assert "name a" in command("old", "backup", folder, status=2)
    Path("backups").mkdir()
    with locked(Path("backups")):
        assert "another backup" in command("old", "backup", "backups", status=1)


def test_a_mistyped_refetch_is_refused_before_anything_is_restored(command):
    assert "not a list" in command("new", "restore", BACKUP, "--refetch", "BH?;LH?", status=2)
    assert not Path("new").exists()


def leading_out(path):
    fields = json.loads(path.read_text())
    fields["files"]["home/../home/centre.toml"] = fields["files"]["home/centre.toml"]
    path.write_text(json.dumps(fields))


@pytest.mark.parametrize(
    ("name", "spoil", "words"),
    [
        (f"shared/{DAY_FILE}", lambda p: p.write_bytes(p.read_bytes()[::-1]), "001 has changed"),
        ("shared/keys/XX.OLD.key", Path.unlink, "XX.OLD.key is missing"),
        ("database.sqlite", lambda p: os.truncate(p, 512), "database.sqlite has changed"),
        ("manifest.json", lambda p: os.truncate(p, 512), "manifest.json is damaged"),
        ("manifest.json", leading_out, "manifest.json is damaged"),
    ],
)
def test_a_damaged_backup_is_refused_before_anything_is_written(command, name, spoil, words):
    spoil(shutil.copytree(BACKUP, Path("backup")) / name)
    assert words in command("new", "restore", "backup", status=1)
    assert not Path("new").exists()


def test_only_a_home_without_data_is_restored_to(command):
    for remove in (None, "old/archive", "old/keys"):  # in the end, only the database has any
        if remove:
            shutil.rmtree(remove)
        before = contents("old")
        assert "holds data already" in command("old", "restore", BACKUP, status=2)
        assert contents("old") == before

    Path("new").mkdir()
    Path("new/centre.toml").write_text('database = "mine.db"')
    command("new", "init")
    command("new", "restore", BACKUP)
    assert Path("new/centre.toml.before-restore").read_text() == 'database = "mine.db"'
    with Home(Path("new")) as home:
        assert (home.settings.name, home.settings.database) == ("Old centre", "mine.db")
        assert len(rows(home, Call)) == 1


def test_a_restore_that_is_cut_short_is_no_home_until_it_is_run_again(command, monkeypatch):
    shutil.copytree(BACKUP, "backups")
    fail_at(monkeypatch, files, "copy", 5, OSError(errno.ENOSPC, "No space left", "new"))
    fail_at(monkeypatch, reviving, "revive", 1, KeyboardInterrupt)
    for words in ("the disk is full", "interrupted"):
        assert words in command("new", "restore", "backups", status=1)
        assert "run the same restore again" in command("new", "status", status=2)
    elsewhere = ("--database", "../old/centre.db")
    assert "holds data already" in command("new", "restore", "backups", *elsewhere, status=2)
    command("new", "restore", "backups")
    assert everything("new") == everything("old")


def test_a_restored_centre_frees_its_work_and_skips_the_ids_that_peers_have_seen(tmp_path):
    with open_home(tmp_path / "old", clock=Clock(T0)) as home:
        home.presence.join(0, serves=True)
        with jobs.writing(home.engine) as session:
            jobs.post(session, "mail", "", T0, state="running", worker=home.presence.name)
            session.get(StationQueue, "XX.FAR").worker = home.presence.name
        backup = back_up(home, tmp_path / "backups")
    restore(backup, tmp_path / "new", T0 + 3600 * SECOND)
    with Home(tmp_path / "new") as home:
        assert rows(home, Worker) == []
        assert [(job.state, job.worker) for job in rows(home, Job)] == [("waiting", None)]
        assert {turn.worker for turn in rows(home, StationQueue)} == {None}
        with jobs.writing(home.engine) as session:
            session.add(TriggerRow(source="", on=0, off=0, start=0, end=0, zones=[], stations=[]))
        assert [row.id for row in rows(home, TriggerRow)] == [3601]


def test_a_station_sends_again_what_only_the_lost_centre_had(tmp_path, capsys):
    early, late = segment(noise(300)), segment(noise(200, 1), T0 + 60 * SECOND)
    repeated = segment(noise(100, 2), late.start)
    with Pair(tmp_path, LineSettings(), direct=True) as pair:
        pair.record([early])
        pair.call()
        backup = back_up(pair.centre, tmp_path / "backups")
        pair.record([late, repeated])
        assert pair.call().samples == 300
        pair.centre.close()
        assert main(["-C", str(tmp_path / "new"), "restore", str(backup), "--refetch", "HH?"]) == 0
        pair.centre = Home(tmp_path / "new", pair.clock)
        (job,) = windows(pair.centre)
        assert (job.start, job.channels) == (T0, "HH?")
        assert pair.call(Fetch(Span(job.start, job.end), job.channels)).samples == 300
        assert pair.is_exact([early, late, repeated])


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ('# shared = "."\n[a]\nshared = 1\n', 'shared = "é"\n# shared = "."\n[a]\nshared = 1\n'),
        ("name = 'x'\r\n 'shared'='old' # c\r\n", "name = 'x'\r\nshared = \"é\"\r\n"),
    ],
)
def test_only_the_named_setting_is_rewritten(before, after):
    changed = with_values(before.encode(), {"shared": "é"}).decode()
    assert changed.splitlines() == after.splitlines()
