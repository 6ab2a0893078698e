"""The tail of the agent's log, kept where a centre can ask for it, even after a restart."""

import logging
from collections import deque
from contextlib import suppress
from pathlib import Path

from protocol.host.logs import log_format

MOST_LINES = 1000
_LONGEST_LINE = 500
_LARGEST_FILE = 2 * MOST_LINES * 100


class Logbook(logging.Handler):
    def __init__(self, path: Path) -> None:
        super().__init__(logging.INFO)
        self.setFormatter(log_format())
        self._path = path
        self._lines: deque[str] = deque(maxlen=MOST_LINES)
        self._written = 0
        with suppress(OSError):
            text = path.read_bytes().decode(errors="replace").replace("\0", "")
            self._lines += text.splitlines()
            self._written = max(len(text) - _LARGEST_FILE // 2, 0)

    def emit(self, record: logging.LogRecord) -> None:
        lines = [line[:_LONGEST_LINE] for line in self.format(record).splitlines()]
        self._lines += lines
        self._written += sum(map(len, lines))
        start_over = self._written > _LARGEST_FILE
        if start_over:
            lines, self._written = list(self._lines), 0
        # Never synced: a log is not worth the wear on the card.
        with suppress(OSError), self._path.open("wb" if start_over else "ab") as file:
            file.write("".join(line + "\n" for line in lines).encode(errors="replace"))

    def tail(self, count: int) -> list[str]:
        return list(self._lines.copy())[-count:] if count > 0 else []
