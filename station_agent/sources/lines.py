"""Serial devices that send one number on each line, such as the TC1 and the SEP 064."""

import re
from dataclasses import dataclass

import numpy as np

from protocol.segment import exact_rate
from station_agent.sources.device import Decoder, Rate, SerialDevice, SerialSettings
from station_agent.sources.names import Channel
from station_agent.sources.source import Context
from station_agent.timing.fit import Fit
from station_agent.timing.host import Instant

_END = re.compile(rb"[\r\n]+")
_NUMBER = re.compile(rb"[ \t]*([+-]?\d{1,10})(?:\.0*)?[ \t]*")
_LONGEST_LINE = 64


@dataclass(frozen=True, kw_only=True)
class LinesSettings(SerialSettings):
    rate: Rate
    channel: Channel = "SHZ"
    send: str = ""  # to the device, when it first speaks


class LinesDecoder(Decoder):
    def __init__(self, settings: LinesSettings, context: Context) -> None:
        super().__init__(context)
        self._send = settings.send.encode()
        self._fit = self._timelines[None] = Fit([context.stream(settings.channel)], settings.rate)
        self._rest, self._reply = b"", b""
        self._whole = self._greeted = False
        self._heard: Instant | None = None

    def connect(self, now: Instant) -> None:
        self._rest, self._whole, self._greeted = b"", False, False

    def receive(self, data: bytes, now: Instant) -> None:
        if not data:
            return
        if not self._greeted:  # no sooner: opening the port resets many an Arduino
            self._reply, self._greeted = self._send, True
        # A sample was taken before the first byte of its line came.
        began, self._heard = self._heard if self._rest else None, now
        *lines, self._rest = _END.split(self._rest + data)
        if lines and not self._whole:  # we may have joined in the middle of a number
            self._tally.garbage_bytes += len(lines.pop(0))
            self._whole = True
        elif lines and began:
            self._decode([lines.pop(0)], began)
        self._decode(lines, now)
        if len(self._rest) > _LONGEST_LINE:
            self._skip(len(self._rest))
            self._rest, self._whole = b"", False

    def transmit(self, now: Instant) -> bytes:
        reply, self._reply = self._reply, b""
        return reply

    def _decode(self, lines: list[bytes], now: Instant) -> None:
        values: list[int] = []
        for line in filter(None, lines):
            if (number := _NUMBER.fullmatch(line)) and -(2**31) <= int(number[1]) < 2**31:
                values.append(int(number[1]))
            else:
                self._add(values, now)
                self._tally.bad_packets += 1
                self._skip(len(line))
        self._add(values, now)

    def _add(self, values: list[int], now: Instant) -> None:
        if values:
            self._fit.add(np.array(values, np.int32)[:, None], now)
            values.clear()

    def _skip(self, count: int) -> None:
        self._tally.garbage_bytes += count
        self._fit.suspect()


class Lines(SerialDevice):
    def __init__(self, settings: LinesSettings, context: Context) -> None:
        streams = {context.stream(settings.channel): exact_rate(settings.rate)}
        super().__init__(settings, context, LinesDecoder(settings, context), streams)
