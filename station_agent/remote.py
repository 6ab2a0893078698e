"""Settings changed from the centre. Each change is on trial until the centre confirms it."""

import json
import logging
import re
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

from protocol.errors import SeisdialError, UsageError, describe_os_error
from protocol.host.files import write_atomically
from protocol.messages import Configure
from protocol.terminal import byte_rate
from station_agent.config import Settings
from station_agent.home import REMOTE, Home

log = logging.getLogger(__name__)

TRIAL_SECONDS = range(1, 7 * 86_400 + 1)
_GRACE = 2.0  # seconds for the reply to leave before a change restarts the lines
_REPLY_BYTES = 400
_SECRET = re.compile(r"password|pin\d? *=", re.IGNORECASE)  # a login's, or a SIM's in line.init

Changes = dict[str, Any]


class _Trial(NamedTuple):
    changes: Changes
    settings: Settings
    seconds: float
    by_own_call: bool  # then the centre may have no other way to confirm it


class RemoteSettings:
    """Only a change that has passed its trial is written, so a restart undoes any other.

    `check` raises SeisdialError for settings that the agent could not run with.
    """

    def __init__(
        self,
        home: Home,
        check: Callable[[Settings], object],
        troubles: Callable[[], dict[str, str]],
    ) -> None:
        self._home, self._check, self._troubles = home, check, troubles
        self._lock = threading.Lock()
        self.changes: Changes = home.remote_changes
        self.settings = home.settings
        self._proposed: _Trial | None = None
        self._trial: _Trial | None = None
        self._known_troubles: set[str] = set()
        self._passed: bool | None = None
        self._due: float | None = None  # for the proposal to take effect, or the trial to end

    @property
    def on_trial(self) -> bool:
        return self._trial is not None

    def owes_call(self) -> bool:
        trial = self._trial
        return bool(trial and trial.by_own_call and self._passed is None and not self._proposed)

    def propose(self, request: Configure, by_own_call: bool) -> Changes:
        """Returns all the changes from the file, and whether any wait to take effect.

        A request with no changes confirms a trial: it came the way that the next will have to.
        """
        with self._lock:
            before = self._trial.changes if self._trial else self.changes
            if not request.changes:
                if self._trial and not self._proposed:
                    self._judge()
                return {"changes": shown(before), "waiting": self._proposed is not None}
            if request.trial_seconds not in TRIAL_SECONDS:
                raise UsageError("a trial lasts from a second to a week")
            changes = _merged(before, request.changes)
            settings = self._vetted(changes)
            if by_own_call and _calls_unprompted(self.settings) and not _calls_unprompted(settings):
                raise UsageError("the station would stop calling in; set call_home.every_hours too")
            if not self._trial:
                self._known_troubles = set(self._troubles())
            self._proposed = _Trial(changes, settings, request.trial_seconds, by_own_call)
            self._due = None
            return {"changes": shown(changes), "waiting": True}

    def tick(self, now: float, apply: Callable[[Settings], None]) -> str | None:
        """`apply` puts settings into effect. Returns an alarm, if there is one to raise."""
        with self._lock:
            proposed, trial, passed = self._proposed, self._trial, self._passed
            if proposed and self._due is None:
                self._due = now + self._grace
            if passed is False and self._due:
                self._due = min(self._due, now + self._grace)
            is_due = self._due is not None and now >= self._due
            if proposed and is_due:
                self._trial, self._passed = proposed, None
        if proposed:
            if is_due:
                self._begin(proposed, now, apply)
        elif trial and passed:
            return self._keep(trial, apply)
        elif trial and is_due:
            self._trial = None
            apply(self.settings)
            return None if passed is False else "new settings were undone, as none confirmed them"
        return None

    @property
    def _grace(self) -> float:
        return _GRACE + _REPLY_BYTES / byte_rate(self.settings.line.baud)

    def _begin(self, trial: _Trial, now: float, apply: Callable[[Settings], None]) -> None:
        log.info("trying settings from the centre: %s", shown(trial.changes))
        apply(trial.settings)
        with self._lock:  # only now can a request confirm it
            if self._proposed is trial:
                self._proposed, self._due = None, now + trial.seconds

    def _judge(self) -> None:
        new = [text for kind, text in self._troubles().items() if kind not in self._known_troubles]
        self._passed = not new and self._passed is not False
        if not self._passed:
            log.warning("new settings are undone: %s", "; ".join(new))
            raise SeisdialError(f"the change is undone, as it brought trouble: {'; '.join(new)}")

    def _keep(self, trial: _Trial, apply: Callable[[Settings], None]) -> str | None:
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


def _merged(earlier: Changes, later: Changes) -> Changes:
    """A change replaces those of its name, in any letter case, and those inside its table."""
    replaced = tuple(f"{name.lower()}." for name in later)
    kept = {n: value for n, value in earlier.items() if not f"{n.lower()}.".startswith(replaced)}
    return {name: value for name, value in (kept | later).items() if value is not None}


def _calls_unprompted(settings: Settings) -> bool:
    return bool(settings.call_home.stay_up or settings.call_home.every_hours)


def shown(changes: Changes) -> Changes:
    """Logs and replies are not secret."""
    return {
        name: "(hidden)" if _SECRET.search(f"{name}{value}") else value
        for name, value in changes.items()
    }
