"""The public site as files. Each run writes only what has changed, and removes what has gone.

Files come in units, such as an event's, and each unit has a stamp that is quick to take.
Of a unit whose stamp is new, only the files whose own stamps are new are made.
"""

import sqlite3
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from pathlib import Path

from centre_agent.home import Home
from centre_agent.products.product import ProductError, digest
from centre_agent.web import routes
from centre_agent.web.contents import Unit, contents, release
from centre_agent.web.context import Copy, Edition, RequestContext
from centre_agent.web.form import Form
from centre_agent.web.wire import RequestError
from protocol.errors import UsageError
from protocol.host.files import claimed, locked, make_folder

LEDGER = ".seisdial-published"


def publish(
    home: Home,
    folder: Path,
    copy: Copy,
    follow: Callable[[list[Unit]], Iterable[Unit]] = iter,
) -> Counter[str]:
    """Counts the files. `follow` is given the units to do, and hands them back one by one."""
    if folder.is_file():
        raise UsageError(f"{folder} is a file; name a folder")
    make_folder(folder)
    with claimed(lambda: locked(folder, wait=False), f"publish is already writing {folder}"):
        if not (folder / LEDGER).exists() and (folder / "index.html").exists():
            raise UsageError(f"{folder} holds another site; name a new folder")
        with closing(_Writer(home, folder, copy)) as writer:
            units, known = contents(home, copy), writer.stamps()
            # What has gone goes first: it may have come under embargo.
            for name in known.keys() - {unit.name for unit in units}:
                writer.write(Unit(name, "", list))
            due = [unit for unit in units if not unit.stamp or known.get(unit.name) != unit.stamp]
            for unit in follow(due):
                writer.write(unit)
            writer.counts["kept"] = writer.count() - writer.counts["written"]
            return writer.counts


class _Writer:
    def __init__(self, home: Home, folder: Path, copy: Copy) -> None:
        self._home, self._folder, self._copy = home, folder, copy
        self.counts = Counter[str]()
        self._ledger = sqlite3.connect(folder / LEDGER)
        try:
            self._ledger.executescript(
                "PRAGMA synchronous = OFF;"
                "CREATE TABLE IF NOT EXISTS file"
                "(unit, path, stamp, whole, PRIMARY KEY (unit, path))"
            )
        except sqlite3.DatabaseError:
            raise UsageError(f"{folder / LEDGER} is damaged; publish into a new folder") from None

    def stamps(self) -> dict[str, str]:
        """By unit. One that has lost a file has none."""
        found: dict[str, str] = {}
        for unit, path, whole in self._ledger.execute("SELECT unit, path, whole FROM file"):
            found[unit] = whole if found.get(unit, whole) and (self._folder / path).exists() else ""
        return found

    def count(self) -> int:
        return int(self._ledger.execute("SELECT count(*) FROM file").fetchone()[0])

    def write(self, unit: Unit) -> None:
        old = dict(self._ledger.execute("SELECT path, stamp FROM file WHERE unit = ?", [unit.name]))
        new, files = {}, unit.files()
        with self._ledger:  # first, so that what an interrupted run wrote can be removed again
            rows = [(unit.name, path, "", "") for _, path in files]
            self._ledger.executemany("INSERT OR IGNORE INTO file VALUES (?, ?, ?, ?)", rows)
        for edition, path in files:
            with suppress(RequestError, ProductError):  # it has gone since it was listed
                new[path] = self._write_file(edition, path, old.get(path))
        for path in old.keys() - new.keys():
            self._remove(self._folder / path)
        with self._ledger:
            self._ledger.execute("DELETE FROM file WHERE unit = ?", [unit.name])
            rows = [(unit.name, path, stamp, unit.stamp) for path, stamp in new.items()]
            self._ledger.executemany("INSERT INTO file VALUES (?, ?, ?, ?)", rows)

    def close(self) -> None:
        self._ledger.close()

    def _write_file(self, edition: Edition, path: str, old: str | None) -> str:
        context = RequestContext(
            self._home, path, edition, Form("", edition.place), copy=self._copy
        )
        resource, file = routes.answer(context), self._folder / path
        stamp = resource.stamp and digest(resource.stamp, release())
        if stamp and stamp == old and file.exists():
            return stamp
        content = resource.content()
        data = content if isinstance(content, bytes) else b"".join(content)
        if not file.exists() or file.read_bytes() != data:  # or a mirror would send it again
            file.parent.mkdir(parents=True, exist_ok=True)
            (draft := file.with_name(f".{file.name}.new")).write_bytes(data)
            draft.replace(file)
            self.counts["written"] += 1
        return stamp

    def _remove(self, file: Path) -> None:
        file.unlink(missing_ok=True)
        self.counts["removed"] += 1
        with suppress(OSError):  # it is not empty
            while (file := file.parent) != self._folder:
                file.rmdir()
