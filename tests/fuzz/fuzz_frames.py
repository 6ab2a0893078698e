"""Noise, well-framed nonsense and well-sealed nonsense end a call cleanly or not at all."""

import sys
from contextlib import suppress

import atheris
import msgpack
import numpy  # noqa: F401  (loaded before instrumentation, which it does not need)

with atheris.instrument_imports(include=["protocol", "native"]):
    from protocol.chunk import Chunk
    from protocol.errors import FormatError, SeisdialError
    from protocol.link.frames import FLAG, PARITIES, alphabet
    from protocol.messages import Message, Status
    from protocol.session import AnsweringSession, CallingSession, SessionSettings

KEY = bytes(32)
KINDS = [*range(11), *range(64, 75)]
# Fields as real messages have them, for the fuzzer to spoil one at a time.
LAYOUTS = {
    1: [0, 9, "*", 50, None, [[[".HHZ"], [1, 2]]], [[".HHZ", 1, [1, 2]]]],
    64: [".HHZ", 100, 1, [0, 1, 0], b"\0", 1],
    6: [[1]],
    9: [{"a": 1}, 60],
    71: [[[1, 2, "text", 3, 4]]],
    67: [[[".HHZ", 1, 1, [1, 2], []]]],
}


class Party:
    finished = False

    def __init__(self):
        self.replies = 1

    def handle(self, message, now):
        if isinstance(message.body, Chunk):
            with suppress(FormatError):
                assert sum(map(len, message.body.decode())) == len(message.body)

    def deadline(self):
        return float("inf")

    def next_message(self, room, now):
        replies, self.replies = self.replies, 0
        return Message(1, Status({"x": "y" * 400})) if replies else None


def spoilt(source, value):
    choice = source.ConsumeIntInRange(0, 15)
    if choice < 10:
        return [spoilt(source, item) for item in value] if isinstance(value, list) else value
    text = source.ConsumeBytes(source.ConsumeIntInRange(0, 12))
    number = int.from_bytes(text[:8], signed=True)
    return (number, text, text.decode("latin-1"), None, [value, number], {"": value})[choice - 10]


def one_input(data):
    source = atheris.FuzzedDataProvider(data)
    path = source.PickValueInList(["8bit", "xonxoff", "7bit"])
    settings, letters, now = SessionSettings(path, nonce=bytes), alphabet(path), 0.0
    ends = [
        CallingSession("XX.TEST", KEY, Party(), settings, now),
        AnsweringSession(lambda station: (KEY, Party()), settings, now),
    ]
    for _ in range(2 * source.ConsumeBool()):  # begin with the greeting done
        ends[1].receive(ends[0].transmit(now), now)
        ends.reverse()
    for _ in range(min(source.remaining_bytes() // 4, 8)):
        if source.ConsumeBool():
            ends.reverse()
        sender, victim = ends
        action = source.ConsumeIntInRange(0, 5)
        if action == 0:
            victim.receive(source.ConsumeBytes(source.ConsumeIntInRange(0, 300)), now)
        elif action == 1:
            body = source.ConsumeBytes(source.ConsumeIntInRange(0, 60))
            victim.receive(FLAG + letters.spell(body, source.PickValueInList(list(PARITIES))), now)
        elif action == 2 and sender._seals:
            kind = source.PickValueInList(KINDS)
            text = msgpack.packb(spoilt(source, [kind, 1, *LAYOUTS.get(kind, [0])]))
            sender.link.sender.send(sender._seals[0].apply(text))
        elif action == 3:
            now += source.ConsumeIntInRange(0, 30)
        wire = bytearray(sender.transmit(now))
        if action == 4 and wire:
            wire[source.ConsumeIntInRange(0, len(wire) - 1)] = source.ConsumeIntInRange(0, 255)
        victim.receive(bytes(wire), now)
        sender.receive(victim.transmit(now), now)
        for end in ends:
            if end.failure and not isinstance(end.failure, SeisdialError):
                raise end.failure


atheris.Setup(sys.argv, one_input)
atheris.Fuzz()
