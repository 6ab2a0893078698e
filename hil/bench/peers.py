"""The real ZMODEM and C-Kermit programs, moving a file over the rig's line."""

import math
import os
import subprocess
import tempfile
import time
import tty
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from hil.line import LineSettings
from hil.realtime import Rig
from hil.settings import RigCable, RigSettings

_FAST = "fast, set prefixing minimal"
ZMODEM = {"sz": [], "sz 256/2048": ["-L", "256", "-w", "2048"]}
KERMIT = {
    "Kermit fast": _FAST,
    "Kermit 250/20": f"{_FAST}, set receive packet-length 250, set window 20",
    "Kermit 90/31": f"{_FAST}, set receive packet-length 90, set window 31",
    "Kermit robust": "robust",
}
TUNINGS = [*ZMODEM, *KERMIT]


def transfer(tuning: str, path: Path, line: LineSettings, limit: float) -> float:
    """Seconds until the receiver exits with a correct file; infinite if it does not in `limit`."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        rig = stack.enter_context(Rig(RigSettings(cable={"c": RigCable(line=line)})))
        ports = rig.urls["c.a"], rig.urls["c.b"]
        if tuning in ZMODEM:
            commands = [["rz", "-b", "-q"], ["sz", "-b", "-q", *ZMODEM[tuning], str(path)]]
        else:
            jobs = ("receive", f"send {{{path}}}")
            commands = [_kermit(*job, tuning, line) for job in zip(ports, jobs, strict=True)]
        began = time.monotonic()
        receiver, _ = (
            stack.enter_context(_process(command, port if tuning in ZMODEM else None, folder))
            for command, port in zip(commands, ports, strict=True)
        )
        with suppress(subprocess.TimeoutExpired):
            receiver.wait(limit)
            seconds = time.monotonic() - began
            if [file.read_bytes() for file in folder.iterdir()] == [path.read_bytes()]:
                return seconds
    return math.inf


def _kermit(port: str, job: str, tuning: str, line: LineSettings) -> list[str]:
    script = (
        f"set line {port}, set speed {line.baud}, set carrier-watch off, set flow-control none, "
        f"set file type binary, set file display none, {KERMIT[tuning]}, set streaming off, "
        f"set delay 0, {job}, exit"
    )
    return ["kermit", "-Y", "-B", "-C", script]


@contextmanager
def _process(
    command: list[str], port: str | None, folder: Path
) -> Iterator["subprocess.Popen[bytes]"]:
    stdio = os.open(port or os.devnull, os.O_RDWR | os.O_NOCTTY)
    if port:
        tty.setraw(stdio)
    process = subprocess.Popen(
        command, stdin=stdio, stdout=stdio, stderr=subprocess.DEVNULL, cwd=folder
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()
        os.close(stdio)
