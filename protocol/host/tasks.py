"""Work that runs in threads of its own until it is stopped."""

import threading
import time
from collections.abc import Callable, Iterable
from typing import Protocol

from protocol.host.backoff import Backoff

_HANG_UP_SECONDS = 20.0


class Task(Protocol):
    def run(self) -> None: ...

    def stop(self) -> None: ...


class Tasks:
    """Some tasks, each in a thread of its own."""

    def __init__(self, tasks: Iterable[Task]) -> None:
        self._threads = {task: threading.Thread(target=task.run, daemon=True) for task in tasks}
        for thread in self._threads.values():
            thread.start()

    def stop(self) -> None:
        """Give them time to hang up."""
        for task in self._threads:
            task.stop()
        give_up = time.monotonic() + _HANG_UP_SECONDS
        for thread in self._threads.values():
            thread.join(max(give_up - time.monotonic(), 0))


class Routine:
    """A Task that takes a step every so many seconds, or at once if the last one found work."""

    def __init__(
        self, name: str, step: Callable[[], bool | None], seconds: float, longest: float = 30.0
    ) -> None:
        self._step, self._seconds = step, seconds
        self.backoff = Backoff(name, min(seconds, longest), max(longest, min(seconds, 300)))
        self._stopped = threading.Event()

    def run(self) -> None:
        pause = 0.0
        while not self._stopped.wait(pause):
            try:
                pause = 0.0 if self._step() else self._seconds
                self.backoff.worked()
            except Exception as error:
                pause = self.backoff.failed(error)

    def stop(self) -> None:
        self._stopped.set()
