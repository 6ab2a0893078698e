"""When the station calls the centre: on news, with back-off and a daily cap."""

import math

from station_agent.config import CallHomeSettings
from station_agent.desk import Desk

_LONGEST_BACK_OFF = 3600.0
_STAY_UP_BACK_OFF = (1.0, 300.0)


class CallingHome:
    """`now` is monotonic seconds."""

    def __init__(self, settings: CallHomeSettings, desk: Desk, *, at_once: bool = False) -> None:
        self.settings, self._desk = settings, desk
        self._owes_contact = at_once
        self._since: float | None = None
        self._not_before = -math.inf
        self._pause = 0.0
        self._began = -math.inf
        self._news: set[int] = set()
        self.failure: str | None = None

    @property
    def is_capped(self) -> bool:
        calls = self._desk.board.calls_in_last_day(self._desk.clock())
        return not self.settings.stay_up and calls >= self.settings.daily_cap

    def is_due(self, now: float) -> bool:
        if self._since is None:
            self._since = now
        if now < self._not_before or self.is_capped:
            return False
        hours = self.settings.every_hours or math.inf
        quiet = now - max(self._since, self._desk.contact_at or -math.inf)
        return (
            self.settings.stay_up
            or self._owes_contact
            or quiet >= 3600 * hours
            or bool(self._wanted())
        )

    def begin(self, now: float) -> None:
        """Counted before dialling, so that a crash in the call cannot get round the cap."""
        self._began, self._news = now, self._wanted()
        if not self.settings.stay_up:
            self._desk.board.note_call(self._desk.clock())

    def end(self, now: float, failure: Exception | None) -> None:
        contact = (self._desk.contact_at or -math.inf) >= self._began
        self._owes_contact &= not contact
        self.failure = None if contact else f"calling home fails: {failure or 'nothing was asked'}"
        if self.settings.stay_up:
            first, longest = _STAY_UP_BACK_OFF
            lasted = contact and now - self._began > 60
            self._pause = first if lasted else min(max(2 * self._pause, first), longest)
        elif contact and not self._news & self._wanted():
            self._pause = 0
        else:
            self._pause = min(max(2 * self._pause, self.settings.retry_seconds), _LONGEST_BACK_OFF)
        self._not_before = now + self._pause

    def _wanted(self) -> set[int]:
        return {
            notice.number
            for notice in self._desk.board.pending()
            if (self.settings.on_trigger if notice.window else self.settings.on_alarm)
        }
