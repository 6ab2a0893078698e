"""Whatever a Kermit peer says, the server and the receiver fail cleanly or not at all."""

import sys

import atheris
import numpy  # noqa: F401  (loaded before instrumentation, which it does not need)

with atheris.instrument_imports(include=["protocol"]):
    from protocol.errors import SeisdialError
    from protocol.kermit.channel import KermitSettings
    from protocol.kermit.packets import CR, Packet, pack
    from protocol.kermit.receiver import Receiver
    from protocol.kermit.sender import Outgoing
    from protocol.kermit.server import Login, Server

MOST_BYTES = 2000


class Shelf:
    def files(self, names):
        return [Outgoing("a", iter([bytes(range(256)), bytes(300)]))]

    def directory(self, pattern):
        return [pattern]

    def status(self):
        return ["well"]

    help = status


def one_input(data):
    source = atheris.FuzzedDataProvider(data)
    settings = KermitSettings(source.PickValueInList(["8bit", "xonxoff", "7bit"]))
    login = source.PickValueInList([None, Login("a", "b")])
    end = (
        Server(Shelf(), settings, 0, login)
        if source.ConsumeBool()
        else Receiver(settings, MOST_BYTES)
    )
    now, number = 0.0, 0
    while source.remaining_bytes() and not end.finished:
        action = source.ConsumeIntInRange(0, 7)
        wire = source.ConsumeBytes(source.ConsumeIntInRange(0, 120))
        if action == 0:
            now += len(wire)
        elif action > 1:  # with a sound check, to get past the door
            number = (0, source.ConsumeIntInRange(0, 63), number + 1)[min(action - 2, 2)] % 64
            packet = Packet(source.PickValueInList(list("SIFADZBYNERGOXT")), number, wire)
            wire = pack(packet, source.ConsumeIntInRange(1, 3)) + CR
        end.receive(wire, now)
        end.transmit(now)
        assert end.finished or end.deadline() > now
    if end.failure and not isinstance(end.failure, SeisdialError):
        raise end.failure
    if isinstance(end, Receiver):
        assert sum(len(file.data) for file in end.files) <= MOST_BYTES


atheris.Setup(sys.argv, one_input)
atheris.Fuzz()
