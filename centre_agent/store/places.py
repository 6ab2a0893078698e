"""Where a centre keeps what."""

from pathlib import Path
from typing import NamedTuple, Self

MARK = "centre.id"  # in the shared folder and in a server's database, which belong together
RUN_LOCK = "run.lock"
RESTORING = "restore.unfinished"
# What lies in the shared folder. That is usually the home itself, so only the name tells.
SHARED = ("archive", "damaged", "events", "greens", "keys", "loggers", "rejected", "triggers")


class Places(NamedTuple):
    home: Path
    shared: Path
    database: Path | str  # an SQLite file, or a server's URL

    @classmethod
    def of(cls, home: Path, database: str, shared: str) -> Self:
        """From the settings of those names."""
        return cls(home, home / shared, database if "://" in database else home / database)
