"""Triggers and alarms, kept until a centre has acknowledged them."""

import json
import threading
from contextlib import suppress
from pathlib import Path

from protocol.host.files import write_atomically
from protocol.messages import Notice
from protocol.spans import Span
from protocol.times import DAY

MOST_NOTICES = 200  # the oldest give way


class Noticeboard:
    """Safe for several threads. It works on from memory if the disk fails."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = threading.Lock()
        self._next = 1
        self._notices: dict[int, Notice] = {}
        self._drafts: set[int] = set()  # triggers whose samples are still to be saved
        self._calls: list[int] = []  # kept here so that a restart cannot lift the daily cap
        with suppress(OSError, ValueError, TypeError, KeyError):
            saved = json.loads(path.read_bytes())
            self._notices = {
                number: Notice(number, time, text, window and Span(*window))
                for number, time, text, window in saved["notices"]
            }
            self._next, self._drafts, self._calls = (
                saved["next"],
                set(saved["drafts"]),
                saved["calls"],
            )

    def pending(self) -> list[Notice]:
        with self._lock:
            return [notice for n, notice in self._notices.items() if n not in self._drafts]

    def drafts(self) -> list[Notice]:
        with self._lock:
            return [notice for n, notice in self._notices.items() if n in self._drafts]

    def post(self, time: int, text: str, window: Span | None = None) -> Notice:
        """A notice with a window is a draft until it is published."""
        with self._lock:
            notice = self._notices[self._next] = Notice(self._next, time, text, window)
            self._next += 1
            if window:
                self._drafts.add(notice.number)
            if len(self._notices) > MOST_NOTICES:
                del self._notices[min(self._notices)]
            self._save()
        return notice

    def publish(self, notice: Notice) -> None:
        with self._lock:
            self._notices[notice.number] = notice
            self._drafts.discard(notice.number)
            self._save()

    def acknowledge(self, numbers: list[int]) -> None:
        with self._lock:
            self._notices = {n: kept for n, kept in self._notices.items() if n not in numbers}
            self._save()

    def calls_in_last_day(self, time: int) -> int:
        return sum(abs(time - call) < DAY for call in self._calls)

    def note_call(self, time: int) -> None:
        with self._lock:
            self._calls = [call for call in self._calls if abs(time - call) < DAY] + [time]
            self._save()

    def _save(self) -> None:
        state = {
            "next": self._next,
            "notices": list(self._notices.values()),
            "drafts": sorted(self._drafts & self._notices.keys()),
            "calls": self._calls,
        }
        with suppress(OSError):  # the recorder reports a bad disk
            write_atomically(self._path, json.dumps(state).encode())
