"""The last step in bringing a modem round: cutting its power.

The gentler ones come first, and by themselves: DTR, the escape, ATZ, and reopening the port.
"""

import logging
import math
import subprocess
import threading

from station_agent.config import LineSettings

log = logging.getLogger(__name__)

_PATIENCE = 60.0  # seconds of trouble before the first cut; the gentler steps run twice in it
_FIRST_REST, _LONGEST_REST = 300.0, 6 * 3600.0
_COMMAND_SECONDS = 120


class Recovery:
    """Decides when. `now` is monotonic seconds."""

    def __init__(self, line: LineSettings, now: float) -> None:
        self._line = line
        self._troubled_since = math.inf
        self._last_cut = self._started = now
        self._rest = 0.0

    def is_due(self, now: float, troubled: bool, contact_at: float | None) -> bool:
        self._troubled_since = min(self._troubled_since, now) if troubled else math.inf
        rested = now - self._last_cut >= self._rest
        if rested and not troubled:
            self._rest = 0
        # A cellular modem can answer every command and still be off the network.
        quiet = now - max(self._last_cut, contact_at or self._started)
        lonely = quiet >= 3600 * (self._line.power_cycle_after_hours or math.inf)
        hung = rested and now - self._troubled_since >= _PATIENCE
        if not (self._line.power_cycle and (hung or lonely)):
            return False
        self._last_cut = now
        self._rest = min(max(2 * self._rest, _FIRST_REST), _LONGEST_REST)
        return True


def power_cycle(command: str) -> threading.Thread:
    """Run the operator's command, in the background."""

    def run() -> None:
        log.warning("cycling the modem's power")
        try:
            result = subprocess.run(
                command,
                shell=True,
                capture_output=True,
                stdin=subprocess.DEVNULL,
                timeout=_COMMAND_SECONDS,
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            log.error("power_cycle failed: %s", error)
            return
        if result.returncode:
            words = " ".join(result.stderr.decode(errors="replace").split())[:200]
            log.error("power_cycle ended with status %d: %s", result.returncode, words)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    return thread
