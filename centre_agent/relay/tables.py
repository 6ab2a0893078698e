"""Keeps the relay's channel numbers in step with the database, and with the configured tables."""

import logging

from centre_agent.formats.channel_table import read_channel_table
from centre_agent.home import Home
from centre_agent.relay.channels import Channels
from centre_agent.store.archive.stamps import stamp_of
from centre_agent.store.win_files import unlisted_channels
from protocol.errors import FormatError, UsageError
from protocol.host.reading import read_file
from protocol.spans import Span
from protocol.times import LIMIT

log = logging.getLogger(__name__)


class Tables:
    def __init__(self, home: Home, scopes: list[str]) -> None:
        self._home, self._scopes = home, scopes
        self._stamps: dict[str, str] = {}
        self._noted = 0  # channels that have been looked for in the tables
        self.trouble: str | None = None
        self._read_files()
        self._load()

    def refresh(self, channels: Channels) -> None:
        known = channels.known[:]
        self._home.win_channels.note_rates((c.row, c.rate) for c in channels.current() if c.row)
        is_reloaded = self._home.win_channels.edition() != self._edition
        if is_reloaded:
            self._load()
        if is_reloaded or known[self._noted :]:
            unlisted = [c for c in known if c.number not in self.numberings[c.scope].rows]
            numbers = {channel.number for channel in unlisted}
            self.trouble = unlisted_channels(numbers, unlisted[0].scope) if unlisted else None
            if self.trouble:
                log.warning("%s", self.trouble)
        self._noted = len(known)
        self._read_files()

    def _load(self) -> None:
        self._edition = self._home.win_channels.edition()
        self.numberings = {
            scope: self._home.win_channels.numbering(scope) for scope in self._scopes
        }

    def _read_files(self) -> None:
        for table in self._home.settings.win.table:
            path = self._home.path / table.path
            if (stamp := stamp_of(path)) == self._stamps.get(table.path):
                continue
            try:
                read = read_channel_table(read_file(path))
            except (OSError, FormatError) as error:
                raise UsageError(
                    f"the channel table {path}: {getattr(error, 'strerror', error)}"
                ) from None
            for problem in read.problems:
                log.warning("%s: skipped %s", path, problem)
            self._home.win_channels.enter(read.rows, table.network, Span(self._home.clock(), LIMIT))
            self._stamps[table.path] = stamp
