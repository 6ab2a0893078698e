"""A backup's list of contents. It is written last, so a folder that has one is whole."""

import hashlib
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from protocol import wire
from protocol.errors import FormatError, NewerVersionError, SeisdialError, UsageError
from protocol.host.files import write_atomically
from protocol.text import counted
from protocol.times import format_time, parse_time

VERSION = 1
MANIFEST = "manifest.json"
DATABASE = "database.sqlite"
LIVE = "live.mseed"  # what had been received, and was still on its way to the archive
HOME, SHARED = "home", "shared"  # the folders of all other files

_BACKUP = re.compile(r"(\d+)-\d{8}T\d{6}Z")


class Entry(NamedTuple):
    size: int
    sha256: str
    mode: int
    stamp: str  # of the original, as the archive's index has it


@dataclass(frozen=True)
class Manifest:
    time: int  # of the database's snapshot
    revision: str  # the database's
    folders: dict[str, int]  # with their modes, parents first
    files: dict[str, Entry]

    def save(self, backup: Path) -> None:
        fields = {
            "version": VERSION,
            "time": format_time(self.time),
            "revision": self.revision,
            "folders": self.folders,
            "files": {name: entry._asdict() for name, entry in self.files.items()},
        }
        write_atomically(backup / MANIFEST, json.dumps(fields, indent=1).encode() + b"\n")

    def verify(self, backup: Path) -> None:
        """Read every file."""
        faults = [
            f"{name} {fault}"
            for name, entry in self.files.items()
            if (fault := _fault(backup / name, entry))
        ]
        if faults:
            more = f", and so for {counted(len(faults) - 1, 'other file')}" * (len(faults) > 1)
            raise SeisdialError(
                f"the backup {backup} is damaged: {faults[0]}{more}; use another, "
                "and make the next with --full"
            )


def load(backup: Path) -> Manifest:
    try:
        fields = json.loads((backup / MANIFEST).read_bytes())
        if wire.expect(int, fields["version"]) > VERSION:
            raise NewerVersionError(f"the backup {backup} has version", fields["version"], VERSION)
        manifest = Manifest(
            parse_time(fields["time"]),
            wire.expect(str, fields["revision"]),
            {_inside(name): wire.expect(int, mode) for name, mode in fields["folders"].items()},
            {_inside(name): _entry(entry) for name, entry in fields["files"].items()},
        )
        if not {DATABASE, LIVE} <= manifest.files.keys():
            raise ValueError
    except NewerVersionError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, SeisdialError):
        raise FormatError(f"{backup / MANIFEST} is damaged; use another backup") from None
    return manifest


def backups_in(folder: Path) -> list[Path]:
    """The whole ones, oldest first. They go by their numbers, since a clock may be wrong."""
    named = (path for path in folder.glob("*") if _BACKUP.fullmatch(path.name))
    return sorted((path for path in named if (path / MANIFEST).is_file()), key=number_of)


def number_of(backup: Path) -> int:
    return int(backup.name.partition("-")[0])


def find(path: Path) -> Path:
    """`path` if it is a backup, or else the latest in it."""
    if (path / MANIFEST).is_file():
        return path
    if found := backups_in(path):
        return found[-1]
    raise UsageError(f"there is no finished backup in {path}; name the folder that backup wrote")


def _entry(fields: dict[str, Any]) -> Entry:
    return Entry(*wire.row([fields[name] for name in Entry._fields], int, str, int, str))


def _inside(name: str) -> str:
    """A name from a manifest must not lead out of the home."""
    top, *rest = name.split("/")
    is_plain = top in (HOME, SHARED) and rest and not {"", ".", ".."} & set(rest)
    if not (is_plain or name in (DATABASE, LIVE)):
        raise ValueError
    return name


def _fault(path: Path, entry: Entry) -> str | None:
    try:
        with path.open("rb") as file:
            found = hashlib.file_digest(file, "sha256").hexdigest(), file.tell()
    except FileNotFoundError:
        return "is missing"
    return None if found == (entry.sha256, entry.size) else "has changed"
