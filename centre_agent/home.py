"""The centre's home: one folder with its settings, database and archive."""

import shlex
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Self

from centre_agent.config import FILE_NAME, TEMPLATE, Settings
from centre_agent.store.archive import Archive
from centre_agent.store.database import open_database
from centre_agent.store.inventory import Inventory
from protocol.errors import UsageError
from protocol.host.cli import is_held
from protocol.host.files import locked, make_folder, write_atomically
from protocol.host.settings import load_settings


class Home:
    def __init__(self, path: Path) -> None:
        if not (path / FILE_NAME).exists():
            raise UsageError(
                f"{path} has no {FILE_NAME}; name the centre's home with -C, "
                f"or make one with: seisdial-centre -C {shlex.quote(str(path))} init"
            )
        self.path = path
        self.settings = load_settings(Settings, path / FILE_NAME)
        self.engine = open_database(path / self.settings.database)
        self.archive = Archive(path / "archive", self.engine, damaged=path / "damaged")
        self.inventory = Inventory(self.engine, lock=path)

    def running(self) -> AbstractContextManager[None]:
        """Held by `run` throughout."""
        return locked(self.path / "run.lock", wait=False)

    def is_running(self) -> bool:
        return is_held(self.running)

    def close(self) -> None:
        self.engine.dispose()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def create_home(path: Path) -> bool:
    """Make whatever a home lacks, and tell whether it is new."""
    if path.exists() and not path.is_dir():
        raise UsageError(f"{path} is a file; name a folder for the centre's home")
    make_folder(path)
    with locked(path):
        new = not (path / FILE_NAME).exists()
        if new:
            write_atomically(path / FILE_NAME, TEMPLATE.encode())
    Home(path).close()
    return new
