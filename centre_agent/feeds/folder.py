"""A watched folder, and a Maildir."""

import os
from contextlib import suppress
from pathlib import Path

from centre_agent.config.feeds import FolderFeed
from centre_agent.feeds.feed import deliver
from centre_agent.feeds.intake import MOST_BYTES, Intake
from centre_agent.home import Home
from protocol.host.files import make_folder

_UNFINISHED = (".tmp", ".part", ".partial", ".filepart", ".crdownload", ".swp", "~")


class Folder:
    """A file is taken once it has stopped changing, and then moved into `done/`."""

    def __init__(self, home: Home, settings: FolderFeed) -> None:
        self._intake, self._path = Intake(home, settings.timezone), home.path / settings.path
        self._seen: dict[Path, tuple[int, int]] = {}

    def poll(self) -> None:
        make_folder(self._path / "done")
        before, self._seen = self._seen, _files(self._path)
        for path, stamp in self._seen.items():
            if stamp == before.get(path) and stamp[1] and not path.name.endswith(_UNFINISHED):
                with suppress(FileNotFoundError):  # another host has taken it
                    _take(self._intake, path, is_letter=False)
                    if _stamp(path) == stamp:  # else its writer had only paused
                        path.rename(_free_name(self._path / "done" / path.name))


class Maildir:
    """Mail in `new/` is taken, and then moved to `cur/` as read."""

    def __init__(self, home: Home, settings: FolderFeed) -> None:
        self._intake, self._path = Intake(home, settings.timezone), home.path / settings.path

    def poll(self) -> None:
        for part in ("cur", "new", "tmp"):
            make_folder(self._path / part)
        for path in _files(self._path / "new"):
            with suppress(FileNotFoundError):
                _take(self._intake, path, is_letter=True)
                path.rename(self._path / "cur" / f"{path.name.partition(':')[0]}:2,S")


def _take(intake: Intake, path: Path, *, is_letter: bool) -> None:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
        fault = f"it is over {MOST_BYTES // 10**6} MB; use import" * (len(data) > MOST_BYTES)
    except PermissionError as error:
        fault = f"it cannot be read: {error.strerror}"
    if fault:
        intake.refuse(os.fsencode(path), path.name, f"{fault}; this is only its name")
    else:
        deliver(intake, data, path.name, is_letter=is_letter)


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_mtime_ns, status.st_size


def _files(folder: Path) -> dict[Path, tuple[int, int]]:
    """The oldest first, so that revisions keep their order."""
    found = []
    for path in folder.iterdir():
        with suppress(FileNotFoundError):
            if path.is_file() and not path.name.startswith("."):
                found.append((_stamp(path), path))
    return {path: stamp for stamp, path in sorted(found)}


def _free_name(path: Path) -> Path:
    free, count = path, 1
    while free.exists():
        count += 1
        free = path.with_name(f"{path.stem}-{count}{path.suffix}")
    return free
