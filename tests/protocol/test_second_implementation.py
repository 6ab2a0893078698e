"""A caller written from docs/protocol.md alone fetches from the station, which keeps the page true.

Of Seisdial's own code, the caller uses only the codec. It corrects no errors.
"""

import hmac
import zlib
from fractions import Fraction
from itertools import count, pairwise

import msgpack
import numpy as np
import pytest

from hil.pair import bare_desk
from native import codec
from protocol.segment import Timing, TimingFlag
from protocol.session import AnsweringSession, SessionSettings
from station_agent.buffer.buffer import Buffer
from station_agent.buffer.limit import Limit
from station_agent.responder import Responder
from tests.support import T0, noise, segment

KEY = bytes(range(32))
SECOND = 10**9
FLAG = b"\x7e"
PATHS = {  # p, g, and the bytes that are no letters
    "8bit": (251, 6, "0D 2B 7E 8D AB"),
    "xonxoff": (241, 7, "0D 2B 7E 8D AB 00 03 0A 10 11 13 90 91 93 FF"),
    "7bit": (113, 3, "00 03 04 08 0A 0D 10 11 13 1A 1C 1D 2B 7E 7F"),
}
HELLO, WELCOME, DATA, LAST_DATA, POLL, ACK, ANSWERER = 1, 2, 4, 5, 6, 7, 0x80
BYE, FETCH, CHUNK, DONE = 0, 1, 64, 66


class Frames:
    def __init__(self, path):
        self.p, self.g, others = PATHS[path]
        self.letters = bytes(range(256)).translate(None, bytes.fromhex(others))[: self.p]
        self.digits = {k: next(d for d in count() if self.p**d >= 256**k) for k in range(1, 250)}

    def write(self, body, parity):
        data, symbols = body + zlib.crc32(body).to_bytes(4), []
        for at in range(0, len(data), 249):
            block = data[at : at + 249]
            places = reversed(range(self.digits[len(block)]))
            symbols += [int.from_bytes(block) // self.p**place % self.p for place in places]
        depth = -(-len(symbols) // (self.p - 1 - parity))
        symbols += [0] * depth * parity
        for word in range(depth):
            symbols[word::depth] = self.with_checks(symbols[word::depth], parity)
        return bytes(self.letters[symbol] for symbol in symbols) + FLAG

    def with_checks(self, word, parity):
        """Subtract the remainder by (x - g)(x - g^2)..., so that the word vanishes there."""
        divisor, rest, size = np.array([1]), np.array(word), len(word) - parity
        for power in range(1, parity + 1):
            divisor = np.convolve(divisor, [1, -pow(self.g, power, self.p)]) % self.p
        for at in range(size):
            rest[at : at + parity + 1] -= rest[at] % self.p * divisor
        return word[:size] + (-rest[size:] % self.p).tolist()

    def read(self, frame):
        """The body and the parity of what lay between two flags."""
        symbols = [self.letters.index(letter) for letter in frame]
        depth, full = -(-len(symbols) // (self.p - 1)), self.digits[249]
        sizes = {digits: size for size, digits in self.digits.items()}
        for parity in (0, 2, 4, 6, 8, 12, 16, 24, 32):
            digits, data = symbols[: len(symbols) - depth * parity], b""
            for at in range(0, len(digits), full):
                block = digits[at : at + full]
                size = sizes.get(len(block), 0)
                value = sum(digit * self.p**place for place, digit in enumerate(reversed(block)))
                data += (value % 256**size).to_bytes(size)
            if zlib.crc32(data[:-4]).to_bytes(4) == data[-4:]:
                return data[:-4], parity
        raise AssertionError("no parity fits the frame")


class Caller:
    """Every frame that it sends has a wrong symbol, so only sound checks get it through."""

    def __init__(self, station, path):
        self.station, self.frames, self.now = station, Frames(path), 0.0
        self.serial = self.offset = self.messages_sent = self.messages_read = 0
        self.stream, self.ends, self.read_to, self.heard = {}, set(), 0, 0
        nonce = bytes(range(16))
        hello = msgpack.packb([1, nonce, "XX.TEST"])
        self.write(bytes([HELLO]) + hello)
        (welcome,) = self.listen()
        echo, version, theirs, proof = msgpack.unpackb(welcome[1:])
        transcript = hello + msgpack.packb([version, theirs])
        expected, self.our_key, self.their_key = (
            hmac.digest(KEY, b"seisdial %s\0%s" % (role, transcript), "sha256")
            for role in (b"welcome", b"caller", b"answerer")
        )
        assert (welcome[0], echo, proof) == (ANSWERER + WELCOME, nonce[:4], expected[:16])

    def write(self, body):
        frame = self.frames.write(body, parity=4)
        wrong = next(letter for letter in self.frames.letters if letter != frame[2])
        self.station.receive(FLAG + frame[:2] + bytes([wrong]) + frame[3:], self.now)

    def listen(self):
        self.now += 0.25
        for frame in filter(None, self.station.transmit(self.now).split(FLAG)):
            body, parity = self.frames.read(frame)
            assert self.frames.write(body, parity) == frame + FLAG
            yield body

    def send(self, *items):
        message = msgpack.packb(items)
        message += tag(self.our_key, self.messages_sent, message)
        self.messages_sent += 1
        for at in range(0, len(message), 500):
            payload, kind = message[at : at + 500], DATA if message[at + 500 :] else LAST_DATA
            self.serial += 1
            self.write(bytes([kind, self.serial % 256]) + self.offset.to_bytes(2) + payload)
            self.offset += len(payload)

    def take(self, body):
        kind, serial = body[0] - ANSWERER, body[1]
        if kind in (DATA, LAST_DATA):
            self.heard += 1
            if self.heard % 7 == 3:
                return  # as if the line had lost it
            first = self.first_missing()
            offset = first + (int.from_bytes(body[2:4]) - first + 32768) % 65536 - 32768
            self.stream |= enumerate(body[4:], offset)
            if kind == LAST_DATA:
                self.ends.add(offset + len(body[4:]))
        if kind in (DATA, LAST_DATA, POLL):
            first = self.first_missing()
            beyond = range(first, max(self.stream, default=0) + 2)
            edges = [b for a, b in pairwise(beyond) if (a in self.stream) != (b in self.stream)]
            numbers = [first % 65536] + [edge - first for edge in edges[:16]]
            head = bytes([ACK, serial, 255 if kind == POLL else 0])
            self.write(head + b"".join(number.to_bytes(2) for number in numbers))

    def first_missing(self):
        return next(at for at in count(self.read_to) if at not in self.stream)

    def replies(self):
        while not self.station.finished:
            for body in self.listen():
                self.take(body)
            while self.ends and (end := min(self.ends)) <= self.first_missing():
                tagged = bytes(self.stream.pop(at) for at in range(self.read_to, end))
                assert tagged[-12:] == tag(self.their_key, self.messages_read, tagged[:-12])
                self.ends.remove(end)
                self.read_to, self.messages_read = end, self.messages_read + 1
                yield msgpack.unpackb(tagged[:-12])
        raise AssertionError(f"the station hung up: {self.station.failure}")

    def fetch(self, start, end, channels, held=(), receipts=()):
        """Each sample as (name, fold, time, value, timing)."""
        request, samples = self.messages_sent, []
        self.send(FETCH, request, start, end, channels, 50, None, held, receipts)
        for kind, number, *fields in self.replies():
            assert number == request
            if kind == CHUNK:
                samples += unpack_chunk(*fields)
            if kind == DONE:
                assert fields[0] == 0
                break
        return sorted(samples)


def tag(key, number, message):
    return hmac.digest(key, number.to_bytes(8) + message, "sha256")[:12]


def unpack_chunk(name, numerator, denominator, runs, payload, fold=None):
    values, due = iter(codec.decode(payload, sum(runs[1::3])).tolist()), 0
    period = Fraction(SECOND * denominator, numerator)
    for start, length, timing in zip(runs[::3], runs[1::3], runs[2::3], strict=True):
        *times, due = (due + start + int(i * period + Fraction(1, 2)) for i in range(length + 1))
        yield from ((name, fold, time, next(values), timing) for time in times)


def call(folder, *segments, path="8bit"):
    buffer = Buffer(folder, "XX.TEST", lambda stream: Limit.parse("1 day"))
    for item in segments:
        buffer.add(item)
    party = Responder(bare_desk(buffer, KEY))
    station = AnsweringSession(lambda name: (KEY, party), SessionSettings(path=path), 0.0)
    return Caller(station, path)


def listed(item, fold=None, timing=0):
    name = item.stream.local_name
    return [(name, fold, item.time_of(i), value, timing) for i, value in enumerate(item.samples)]


def test_the_example_frame():
    assert Frames("8bit").write(b"\x06\x01", 2) == bytes.fromhex("00 06 A1 97 30 BC C1 4D 3F 7E")


@pytest.mark.parametrize("path", PATHS)
def test_a_fetch_brings_every_sample_with_its_time(tmp_path, path):
    rate, locked = Fraction(200, 3), Timing(90, TimingFlag.CLOCK_LOCKED)
    first = segment(noise(3000), rate=rate, timing=locked)
    second = segment(noise(3000, seed=1), first.end + 7 * SECOND + 1, rate)
    caller = call(tmp_path, first, second, segment(noise(9), stream="XX.TEST..HHE"), path=path)
    assert caller.fetch(T0, second.end, "h?z") == listed(first, timing=91 + 128) + listed(second)
    assert caller.fetch(T0, second.end, "h?z") == []
    caller.send(BYE, 0)
    list(caller.listen())
    assert caller.station.finished
    assert caller.station.failure is None


def test_offsets_wrap_around(tmp_path):
    recorded = segment(noise(25_000, step=10**6))
    caller = call(tmp_path, recorded)
    assert caller.fetch(T0, recorded.end, "*") == listed(recorded)
    assert caller.read_to > 65536


def test_what_is_held_is_not_sent(tmp_path):
    recorded = segment(noise(1000))
    held = [[[".HHZ"], [T0] + [SECOND // 100] * 199]]  # every other sample of the first 200
    wanted = listed(recorded)[1:200:2] + listed(recorded)[200:]
    assert call(tmp_path, recorded).fetch(T0, recorded.end, "*", held) == wanted


def test_receipts_tell_passes_over_the_same_times_apart(tmp_path):
    first, again = segment(noise(500)), segment(noise(500, seed=1))
    spans = [T0, first.end - T0]
    caller = call(tmp_path, first, again)
    samples = caller.fetch(T0, first.end, "*", [[[".HHZ"], spans]], [[".HHZ", 0, spans]])
    assert samples == listed(again, fold=1)
