"""When the station calls the centre: on news, with back-off and a daily cap."""

import math

from station_agent.config import CallHomeSettings
from station_agent.context import CallContext

_LONGEST_BACK_OFF = 3600.0
_KEPT_FOR_NEWS = 0.25  # of the daily cap, which routine calls leave alone
_STAY_UP_BACK_OFF = (1.0, 300.0)
_LASTING_CALL = 60.0  # seconds, after which a connection that stays up counts as a good one


class CallingHome:
    """`now` is monotonic seconds."""

    def __init__(self, settings: CallHomeSettings, desk: CallContext) -> None:
        self.settings, self._desk = settings, desk
        self._since: float | None = None
        self._not_before = -math.inf
        self._pause = 0.0
        self._began = -math.inf
        self._news: set[int] = set()
        self._owed = False
        self._failure: str | None = None

    @property
    def trouble(self) -> str | None:
        if self._wanted() and self._calls_left <= 0:
            return f"calling home has reached its daily cap of {self.settings.daily_cap}"
        return None if self._made_contact else self._failure

    def is_due(self, now: float) -> bool:
        if self._since is None:
            self._since = now
        if now < self._not_before:
            return False
        if self.settings.stay_up or self._desk.owes_call():
            return True
        if self._wanted():
            return self._calls_left > 0
        quiet = now - max(self._since, self._desk.contact_at or -math.inf)
        overdue = quiet >= 3600 * (self.settings.every_hours or math.inf)
        return overdue and self._calls_left > self.settings.daily_cap * _KEPT_FOR_NEWS

    def begin(self, now: float) -> None:
        """Counted before dialling, so that a crash in the call cannot get round the cap."""
        self._began, self._news, self._owed = now, self._wanted(), self._desk.owes_call()
        if not self.settings.stay_up:
            self._desk.board.note_call(self._desk.clock())

    def end(self, now: float, failure: Exception | None) -> None:
        contact = self._made_contact
        self._failure = f"calling home fails: {failure or 'nothing was asked'}"
        if self.settings.stay_up:
            first, longest = _STAY_UP_BACK_OFF
            lasted = contact and now - self._began > _LASTING_CALL
            self._pause = first if lasted else min(max(2 * self._pause, first), longest)
        elif contact and not (
            self._news & self._wanted() or (self._owed and self._desk.owes_call())
        ):
            self._pause = 0
        else:
            self._pause = min(max(2 * self._pause, self.settings.retry_seconds), _LONGEST_BACK_OFF)
        self._not_before = now + self._pause

    @property
    def _made_contact(self) -> bool:
        """Since the last try began."""
        return self._desk.contact_at is not None and self._desk.contact_at >= self._began

    @property
    def _calls_left(self) -> float:
        if self.settings.stay_up:
            return math.inf
        return self.settings.daily_cap - self._desk.board.calls_in_last_day(self._desk.clock())

    def _wanted(self) -> set[int]:
        return {
            notice.number
            for notice in self._desk.board.pending()
            if (self.settings.on_trigger if notice.window else self.settings.on_alarm)
        }
