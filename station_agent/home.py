"""The station's home folder: its settings, key and buffer."""

import json
import logging
from contextlib import AbstractContextManager
from importlib.resources import files
from pathlib import Path
from typing import Any

from protocol.errors import UsageError
from protocol.host.files import is_held, locked, make_folder, write_atomically
from protocol.host.keyfile import new_key, read_own_key, write_key
from protocol.host.settings import load_settings
from station_agent.buffer.buffer import Buffer
from station_agent.config import Settings

log = logging.getLogger(__name__)

SETTINGS = "station.toml"
KEY = "station.key"
REMOTE = "remote.json"
NOTICES = "notices.json"
LOG = "station.log"


class Home:
    def __init__(self, path: Path) -> None:
        if not (path / SETTINGS).exists():
            raise UsageError(f"there is no {SETTINGS} in {path}; run init there, or give -C DIR")
        self.path = path
        self.settings = self.settings_with({})
        self.remote_changes: dict[str, Any] = {}
        if (path / REMOTE).exists():
            try:
                changes = dict(json.loads((path / REMOTE).read_bytes()))
                self.settings, self.remote_changes = self.settings_with(changes), changes
            except (OSError, ValueError, TypeError, UsageError) as error:
                log.warning("%s is ignored: %s", path / REMOTE, error)
        self.buffer_folder = path / "buffer"

    @classmethod
    def create(cls, path: Path, station: str) -> "Home":
        if (path / SETTINGS).exists():
            raise UsageError(f"{path / SETTINGS} exists already; edit it, or choose another folder")
        make_folder(path)
        if not (path / KEY).exists():  # the centre may know this one already
            write_key(path / KEY, new_key())
        template = files(__package__).joinpath(SETTINGS).read_text("utf-8")
        write_atomically(path / SETTINGS, template.replace('"NET.STA"', f'"{station}"').encode())
        return cls(path)

    def settings_with(self, changes: dict[str, Any]) -> Settings:
        return load_settings(Settings, self.path / SETTINGS, changes)

    def key(self) -> bytes:
        return read_own_key(self.path / KEY)

    def open_buffer(self) -> Buffer:
        station, sizes = self.settings.station, self.settings.buffer
        return Buffer(self.buffer_folder, station, sizes.limit_for, sizes.event_limit)

    def writing(self, *, wait: bool) -> AbstractContextManager[None]:
        """The right to write to the buffer. Without `wait`, BlockingIOError if another has it."""
        make_folder(self.buffer_folder)
        return locked(self.buffer_folder, wait=wait)

    def running(self) -> AbstractContextManager[None]:
        """Held by `run` throughout. BlockingIOError if an agent is running."""
        return locked(self.path, wait=False)

    def is_running(self) -> bool:
        return is_held(self.running)
