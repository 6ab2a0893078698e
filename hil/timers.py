"""Named timers for a device that is told the time."""

import math
from collections.abc import Callable


class Timers:
    """An action is called with the time it was due, so a late driver does not stretch delays."""

    def __init__(self) -> None:
        self.due = math.inf
        self._times: dict[str, float] = {}
        self._actions: dict[str, Callable[[float], None]] = {}

    def start(self, name: str, when: float, action: Callable[[float], None]) -> None:
        """Set a timer, in place of any other of that name."""
        self._times[name], self._actions[name] = when, action
        self.due = min(self._times.values())

    def stop(self, *names: str) -> None:
        for name in names:
            self._times.pop(name, None)
        self.due = min(self._times.values(), default=math.inf)

    def run(self, now: float) -> None:
        while (when := self.due) <= now:
            name = min(self._times, key=self._times.__getitem__)
            self.stop(name)
            self._actions[name](when)
