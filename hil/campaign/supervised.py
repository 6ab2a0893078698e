"""An agent's process, which can lose its power or its disk."""

import os
import re
import resource
import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from hil.agents import Agent, family
from hil.campaign.vitals import Vitals


class Supervised:
    """It is started again when it ends, as systemd would."""

    def __init__(self, agent: Agent) -> None:
        self.agent, self.vitals = agent, Vitals()
        self._process: subprocess.Popen[bytes] | None = None
        self._has_power = True

    @property
    def processes(self) -> list[int]:
        with suppress(OSError):
            if self._process and self._process.poll() is None:
                return family(self._process.pid)
        return []

    def tend(self) -> None:
        if processes := self.processes:
            self.vitals.read(processes)
        elif self._has_power and not (self._process and self._process.poll() is None):
            self._process, self.vitals = self.agent.start(), Vitals()

    @contextmanager
    def power_cut(self) -> Iterator[None]:
        self._has_power = False
        for process in self.processes:
            with suppress(ProcessLookupError):
                os.kill(process, signal.SIGKILL)
        yield
        self._has_power = True

    @contextmanager
    def full_disk(self) -> Iterator[None]:
        """A size limit of nought, which fails every write to a file and needs no privilege."""

        def limit(size: int) -> None:
            for process in self.processes:
                with suppress(ProcessLookupError):
                    resource.prlimit(process, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

        limit(0)
        yield
        limit(resource.RLIM_INFINITY)

    def stop(self) -> None:
        if self._process:
            self._process.terminate()
            try:
                self._process.wait(60)
            finally:
                self._process.kill()

    def crashes(self) -> list[str]:
        text = self.agent.log.read_text(errors="replace")
        errors = re.findall(r"^Traceback.*\n(?: .*\n)+(.*)", text, re.MULTILINE)
        return [f"{self.agent.log.name}: {error}" for error in errors]
