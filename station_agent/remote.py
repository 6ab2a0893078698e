"""Settings changed from the centre. Each change is on trial until contact is made under it."""

import json
import logging
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

from protocol.errors import SeisdialError, UsageError
from protocol.host.cli import describe_os_error
from protocol.host.files import write_atomically
from protocol.messages import Configure
from station_agent.config import Settings
from station_agent.home import REMOTE, Home

log = logging.getLogger(__name__)

TRIAL_SECONDS = range(1, 7 * 86_400 + 1)
_GRACE = 2.0  # seconds for the reply to leave before a change restarts the lines
_REPLY_BYTES = 400

Changes = dict[str, Any]


class _Trial(NamedTuple):
    changes: Changes
    settings: Settings
    seconds: float


class RemoteSettings:
    """Only a change that has passed its trial is written, so a restart undoes any other.

    `check` raises SeisdialError for settings that the agent could not run with.
    """

    def __init__(self, home: Home, check: Callable[[Settings], object]) -> None:
        self._home, self._check = home, check
        self._lock = threading.Lock()
        self.changes: Changes = home.remote_changes
        self.settings = home.settings
        self._proposed: _Trial | None = None
        self._proposed_at: float | None = None
        self._trial: _Trial | None = None
        self._trial_began = 0.0

    @property
    def on_trial(self) -> bool:
        return self._trial is not None

    def propose(self, request: Configure) -> Changes:
        """Returns all the changes from the file, and whether any wait to take effect."""
        with self._lock:
            before = self._trial.changes if self._trial else self.changes
            if not request.changes:
                return {"changes": shown(before), "waiting": self._proposed is not None}
            if request.trial_seconds not in TRIAL_SECONDS:
                raise UsageError("a trial lasts from a second to a week")
            # A later change to a whole table replaces earlier ones inside it.
            inside = tuple(f"{name}." for name in request.changes)
            merged = {n: v for n, v in before.items() if not n.startswith(inside)} | request.changes
            changes = {name: value for name, value in merged.items() if value is not None}
            self._proposed = _Trial(changes, self._vetted(changes), request.trial_seconds)
            self._proposed_at = None
            return {"changes": shown(changes), "waiting": True}

    def tick(
        self, now: float, contact_at: float | None, apply: Callable[[Settings], float]
    ) -> str | None:
        """`apply` puts settings into effect and returns the time. Returns an alarm, if any."""
        with self._lock:
            proposed, trial = self._proposed, self._trial
            if proposed:
                self._proposed_at = self._proposed_at or now
                if now - self._proposed_at < _GRACE + _REPLY_BYTES / (self.settings.line.baud / 10):
                    return None
                self._proposed, self._trial = None, proposed
        if proposed:
            log.info("trying settings from the centre: %s", shown(proposed.changes))
            self._trial_began = apply(proposed.settings)
        elif trial and (contact_at or 0) > self._trial_began:
            return self._keep(trial, apply)
        elif trial and now - self._trial_began >= trial.seconds:
            self._trial = None
            apply(self.settings)
            return "new settings were undone, as no contact followed them"
        return None

    def _keep(self, trial: _Trial, apply: Callable[[Settings], float]) -> str | None:
        self.changes, self.settings, self._trial = trial.changes, trial.settings, None
        apply(self.settings)
        try:
            write_atomically(self._home.path / REMOTE, json.dumps(self.changes).encode(), 0o600)
        except OSError as error:
            return f"new settings will be lost at a restart: {describe_os_error(error)}"
        log.info("the settings from the centre are kept")
        return None

    def _vetted(self, changes: Changes) -> Settings:
        try:
            json.dumps(changes)
            settings = self._home.settings_with(changes)
        except (TypeError, AttributeError):
            raise UsageError("settings take text, numbers, lists and tables") from None
        if settings.station != self.settings.station:
            raise UsageError("the station's code can only be changed at the station")
        if settings.line.power_cycle != self._home.settings_with({}).line.power_cycle:
            raise UsageError("line.power_cycle runs a command, and can only be set at the station")
        try:
            self._check(settings)
        except OSError as error:
            raise SeisdialError(describe_os_error(error)) from None
        return settings


def shown(changes: Changes) -> Changes:
    """Logs and replies are not secret."""
    return {name: "(hidden)" if "password" in f"{name}{v}" else v for name, v in changes.items()}
