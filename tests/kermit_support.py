"""C-Kermit as a client, and Kermit's ends as terminals on the bench."""

import subprocess
import threading
from contextlib import contextmanager

from protocol.calls import Caller
from protocol.errors import CallError
from protocol.host.port import Port
from protocol.kermit.channel import Channel
from protocol.kermit.packets import Packet, Reader, pack
from protocol.kermit.sender import Sender
from tests.support import system_program

C_KERMIT = b'~/ @-#Y3~^>J)0___F"U1@'  # as version 10 states itself
NO_AUTOSTART = "set protocol kermit {} {} {}"  # else it types "kermit -x", and pauses, each time


def c_kermit(url, folder, *commands):
    """Run commands on a port. Returns the output, with <ok> or <failed> after each command."""
    if url.startswith("socket://"):
        lines = [f"set host {url.removeprefix('socket://').replace(':', ' ')} /raw-socket"]
    else:
        lines = ["set carrier-watch off", f"set line {url}", "set speed 115200"]
    for command in commands:
        lines.append(command)
        if not command.startswith("set "):
            lines.append("if success { echo <ok> } else { echo <failed> \\v(xfermsg) }")
    (folder / "commands.ksc").write_text("\n".join(["set exit warning off", *lines, "exit\n"]))
    result = subprocess.run(
        [system_program("kermit", "ckermit"), "commands.ksc", "-Y"],
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        timeout=100,
    )
    return result.stdout.decode(errors="replace")


@contextmanager
def driven(terminal, url):
    with Port(url, 115_200) as port:
        thread = threading.Thread(target=port.drive, args=[terminal], daemon=True)
        thread.start()
        try:
            yield
        finally:
            terminal.stop()
            thread.join(30)


def on_cable(conversation):
    return Caller(lambda speed, now: conversation, None)


def wire(kind, field=b"", number=0, check=1):
    return pack(Packet(kind, number, field), check) + b"\r"


def packets(data, check=1):
    reader = Reader()
    reader.check = check
    return list(reader.feed(data))


class Sending:
    """A Conversation around a Sender, which keeps all that it said."""

    def __init__(self, files, settings, check=3):
        self.channel = Channel(settings)
        self.sender = Sender(self.channel, files, check, 0.0)
        self.failure, self.said = None, bytearray()

    @property
    def finished(self):
        return self.sender.finished or self.failure is not None

    def receive(self, data, now):
        try:
            for packet in self.channel.reader.feed(data):
                self.sender.take(packet, now)
        except CallError as error:
            self.failure = error

    def transmit(self, now):
        try:
            self.sender.advance(now)
        except CallError as error:
            self.failure = error
        output = self.channel.take_output()
        self.said += output
        return output

    def deadline(self):
        return self.sender.deadline()

    def abort(self, reason):
        self.failure = reason
