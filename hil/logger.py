"""Another maker's logger: a login, a command prompt, and real C-Kermit behind it."""

import math
import os
import shutil
import subprocess
import tempfile
import threading
import tty
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from hil.settings import RigLogger
from protocol.calls import Answerer
from protocol.errors import CallError, FormatError, SeisdialError, UsageError
from protocol.host.port import Port
from protocol.mseed import read_mseed, write_mseed
from protocol.script import Script, Steps
from protocol.segment import Segment
from protocol.spans import window
from protocol.times import parse_time

_POLL = 0.005  # seconds between looks at Kermit's terminal
_LONGEST_LINE = 200
_USAGE = "Commands: send START END [CHANNELS], logout"
_END_OF_INPUT, _RUB_OUT = 4, b"\b\x7f"


class _LogoutError(Exception):
    """Back to the login prompt."""


class Console(Script):
    """A Conversation: what a caller sees. Ctrl-D at any prompt logs out."""

    def __init__(self, settings: RigLogger, recordings: list[Segment]) -> None:
        super().__init__()
        self._settings, self._recordings = settings, recordings

    def transmit(self, now: float) -> bytes:
        return b"" if self.finished else super().transmit(now)

    def abort(self, reason: Exception) -> None:
        self.finished = True
        self._steps.close()  # which ends any Kermit

    def run(self) -> Steps[None]:
        while True:
            with suppress(_LogoutError):
                user = yield from self._ask("\r\nlogin: ")
                if not user:
                    continue
                password = yield from self._ask("Password: ", echo=False)
                if (user, password) == (self._settings.user, self._settings.password):
                    yield from self._shell()
                else:
                    self._say("Login incorrect")

    def _shell(self) -> Steps[None]:
        while (words := (yield from self._ask("logger> ")).split()) != ["logout"]:
            if words[:1] == ["send"] and len(words) in (3, 4):
                try:
                    yield from self._send(*words[1:])
                except SeisdialError as error:
                    self._say(str(error))
            elif words:
                self._say(_USAGE)

    def _send(self, start: str, end: str, channels: str = "*") -> Steps[None]:
        """One file for each stream."""
        span = window(parse_time(start), parse_time(end))
        with tempfile.TemporaryDirectory(prefix="seisdial-logger-") as folder:
            for segment in self._recordings:
                if segment.stream.matches_channel(channels) and len(part := segment.within(span)):
                    with Path(folder, f"{part.stream}.mseed".lstrip(".")).open("ab") as file:
                        file.write(write_mseed(part))
            if not any(Path(folder).iterdir()):
                raise SeisdialError("No data")
            with _kermit(self._settings.kermit, folder) as terminal:
                yield from self._relay(terminal)
        self._say("")

    def _relay(self, terminal: int) -> Steps[None]:
        with suppress(OSError):  # Kermit has exited
            while True:
                with suppress(BlockingIOError):
                    del self.input[: os.write(terminal, self.input)]
                with suppress(BlockingIOError):
                    self.output += os.read(terminal, 1 << 16)
                yield self.now + _POLL

    def _ask(self, prompt: str, *, echo: bool = True) -> Steps[str]:
        self.output += prompt.encode()
        line = bytearray()
        while True:
            yield from self.wait(math.inf, until=lambda: self.input)
            key = self.input.pop(0) & 0x7F
            if key == _END_OF_INPUT:
                raise _LogoutError
            if key == ord("\r"):
                self._say("")
                return line.decode()
            if key in _RUB_OUT:
                self.output += b"\b \b" * (echo and bool(line))
                del line[-1:]
            elif key >= ord(" ") and len(line) < _LONGEST_LINE:
                line.append(key)
                self.output += line[-1:] * echo

    def _say(self, text: str) -> None:
        self.output += text.encode() + b"\r\n"


@contextmanager
def _kermit(commands: list[str], folder: str) -> Iterator[int]:
    """C-Kermit sending the folder's files, on a terminal of its own as under a real login."""
    script = ["set delay 0", "set file type binary", *commands, "send *.mseed", "exit"]
    master, slave = os.openpty()
    with ExitStack() as stack:
        stack.callback(os.close, master)
        try:
            tty.setraw(slave)
            process = subprocess.Popen(
                ["setsid", "--ctty", "kermit", "-Y", "-H", "-C", ",".join(script)],
                cwd=folder,
                stdin=slave,
                stdout=slave,
                stderr=slave,
            )
        finally:
            os.close(slave)
        stack.callback(process.wait)
        stack.callback(process.kill)
        os.set_blocking(master, False)
        yield master


class Logger:
    """Answers on one of the rig's ports, in a thread of its own."""

    def __init__(self, name: str, settings: RigLogger, folder: Path, *, direct: bool) -> None:
        if not shutil.which("kermit"):
            raise UsageError(f"the logger {name} needs C-Kermit; install the package ckermit")
        self._settings = settings
        self._recordings = [s for glob in settings.files for s in self._load(folder, glob)]
        self._console: Console | None = None
        self._terminal = Answerer(self._start, lambda: None, direct=direct)
        self._thread: threading.Thread | None = None

    def start(self, url: str) -> None:
        self._thread = threading.Thread(target=self._run, args=[Port(url, 115_200)], daemon=True)
        self._thread.start()

    def join(self) -> None:
        """Call it after closing the rig's ports, which is what ends the thread."""
        self._terminal.finished = True
        if self._thread:
            self._thread.join()

    def _run(self, port: Port) -> None:
        with port, suppress(CallError):
            port.drive(self._terminal)
        if self._console:
            self._console.abort(CallError("the rig has stopped"))

    def _start(self, speed: int | None, now: float) -> Console:
        self._console = Console(self._settings, self._recordings)
        return self._console

    def _load(self, folder: Path, pattern: str) -> Iterator[Segment]:
        whole = (folder / pattern).absolute()
        paths = sorted(Path(whole.anchor).glob(str(whole.relative_to(whole.anchor))))
        if not paths:
            raise UsageError(f"no file matches {folder / pattern}; check the logger's files")
        station = self._settings.station
        for path in paths:
            try:
                segments = read_mseed(path.read_bytes()).segments
            except FormatError as error:
                raise UsageError(f"{path}: {error}") from None
            for segment in segments:
                stream = segment.stream
                yield replace(segment, stream=stream.at_station(station) if station else stream)
