"""The centre's home: one folder with its settings, database and archive."""

import secrets
import shlex
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from centre_agent.config import FILE_NAME, TEMPLATE, Settings
from centre_agent.earth.regions import Regions
from centre_agent.earth.zones import zone
from centre_agent.formats.win import LocalClock
from centre_agent.live.archiver import Archiver
from centre_agent.live.batching import Batcher
from centre_agent.live.log import LiveLog
from centre_agent.live.references import References
from centre_agent.store import jobs
from centre_agent.store.archive import Archive
from centre_agent.store.database import open_database
from centre_agent.store.inventory import Inventory
from centre_agent.store.inventory.win_channels import WinChannels
from centre_agent.store.jobs.runner import ClaimedJob, JobRunner
from centre_agent.store.jobs.workers import Heartbeat
from centre_agent.store.places import MARK, RESTORING, RUN_LOCK, Places
from centre_agent.store.win_files import WinFiles
from protocol.errors import UsageError
from protocol.host.files import locked, make_folder, write_atomically
from protocol.host.portsettings import port_from
from protocol.host.settings import load_settings


class Home:
    def __init__(self, path: Path, clock: Callable[[], int] = time.time_ns) -> None:
        if (path / RESTORING).exists():
            raise UsageError(f"{path} is not yet restored in full; run the same restore again")
        if not (path / FILE_NAME).exists():
            raise UsageError(
                f"{path} has no {FILE_NAME}; name the centre's home with -C, "
                f"or make one with: seisdial-centre -C {shlex.quote(str(path))} init"
            )
        self.path, self.clock = path, clock
        self.settings = settings = load_settings(Settings, path / FILE_NAME)
        self.places = Places.of(path, settings.database, settings.shared)
        self.shared = self.places.shared
        self.rejected = self.shared / "rejected"
        self.live_log = LiveLog(path / "ring")
        self.engine = open_database(self.places.database)
        if isinstance(self.places.database, str):
            self._check_sharing()
        self.archive = Archive(self.shared / "archive", self.engine, self.shared / "damaged")
        self.inventory = Inventory(self.engine)
        self.win_channels = WinChannels(self.engine, self.inventory, settings.win)
        self.references = References(self.live_log, self.archive)
        self.archive.on_fresh = self.references.append
        self.batcher = Batcher(self.live_log)
        size = 1e6 * settings.seedlink.ring_mb
        self.archiver = Archiver(self.live_log, self.archive, size, self.batcher)
        self.serves_seedlink = bool(settings.seedlink.listen)  # `run` knows better
        self.presence = Heartbeat(self.engine, path / "workers", clock)

    @cached_property
    def regions(self) -> Regions:
        events = self.settings.events
        return Regions(
            self.path / events.regions if events.regions else None, events.region_property
        )

    @property
    def released(self) -> int:
        """Numbers and samples from this time on are under embargo."""
        return self.settings.site.released(self.clock(), self.settings.zone)

    def event_folder(self, name: str) -> Path:
        return self.shared / "events" / name

    def port(self, name: str) -> str:
        """A port of the settings, as it is opened. A relative path starts from the home."""
        return port_from(self.path, name)

    def win_files(self, timezone: str | None = None, network: str | None = None) -> WinFiles:
        clock = LocalClock(zone(timezone or self.settings.win.timezone))
        return WinFiles(self.archive, self.win_channels, clock, network)

    def chores(self, kind: str, handler: Callable[[ClaimedJob], None]) -> JobRunner:
        return JobRunner(self.engine, self.presence.name, self.clock, kind, handler)

    def running(self) -> AbstractContextManager[None]:
        """Held by `run` throughout."""
        return locked(self.path / RUN_LOCK, wait=False)

    def close(self) -> None:
        self.engine.dispose()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    if not TYPE_CHECKING:

        @cached_property
        def ring(self) -> Any:
            """The live log under its released name and methods."""
            return import_module("centre_agent._released.live").Ring(self.live_log.folder)

    def _check_sharing(self) -> None:
        """Hosts that shared a database and not their files would each have part of the samples."""
        path = self.shared / MARK
        found = path.read_text("utf-8").strip() if path.exists() else None
        with jobs.writing(self.engine) as session:
            mark = jobs.recall(session, MARK)
            if mark is None:
                jobs.remember(session, MARK, mark := found or secrets.token_hex(8))
                make_folder(self.shared)
                write_atomically(path, f"{mark}\n".encode())
                return
        if mark != (path.read_text("utf-8").strip() if path.exists() else None):
            self.close()
            raise UsageError(
                f"{self.shared} is not the folder that this database belongs with; "
                f"mount the one whose {MARK} says {mark}, and name it as shared in {FILE_NAME}"
            )


def create_home(path: Path) -> bool:
    """Make whatever a home lacks, and tell whether it is new."""
    if path.exists() and not path.is_dir():
        raise UsageError(f"{path} is a file; name a folder for the centre's home")
    make_folder(path)
    with locked(path):
        new = not (path / FILE_NAME).exists()
        if new:
            write_atomically(path / FILE_NAME, TEMPLATE.read_bytes())
    Home(path).close()
    return new
