"""One end of the link, as a state machine without I/O."""

from protocol.link.frames import FLAG, Alphabet, Frame
from protocol.link.noise import NoiseModel
from protocol.link.pace import Pace
from protocol.link.packets import Ack, Data, Greeting, Packet, Poll, pack
from protocol.link.receiver import Receiver
from protocol.link.sender import Sender

_GREETING_PARITY = 12
_CONTROL_PARITY = 6  # at least: Acks and Polls are short, and losing one idles the line


class Link:
    def __init__(self, letters: Alphabet, port_rate: float, *, answerer: bool) -> None:
        self._letters, self._answerer = letters, answerer
        self._noise = NoiseModel(letters)
        self.pace = Pace(port_rate)
        self.sender = Sender(self._noise, self.pace, self._emit)
        self.receiver = Receiver()
        self._output = bytearray()

    @property
    def bytes_moved(self) -> int:
        """Grows whenever the link gets somewhere, in either direction."""
        return self.sender.bytes_arrived + self.receiver.bytes_arrived

    def greet(self, greeting: Greeting) -> None:
        self._emit(greeting, _GREETING_PARITY)

    def receive(self, packet: Packet, frame: Frame, now: float) -> list[bytes]:
        """Take a packet and the frame it came in; return the messages that are now whole."""
        if not self.sender.bytes_arrived:
            # Until the peer reports on our frames, its own are the best guide to the line.
            self._noise.arrived(frame.size, 0, frame.corrected)
        match packet:
            case Data():
                return self.receiver.accept(packet, frame.corrected)
            case Poll():
                self.receiver.poll(packet)
            case Ack():
                self.sender.acknowledge(packet, now)
        return []

    def transmit(self, now: float) -> bytes:
        if ack := self.receiver.ack():
            self._emit(ack, _CONTROL_PARITY)
        self.sender.transmit(now)
        output = bytes(self._output)
        self._output.clear()
        return output

    def _emit(self, packet: Packet, parity: int) -> int:
        if isinstance(packet, Poll):
            parity = max(parity, _CONTROL_PARITY)
        # Data in full flow follows on the flag before it. Anything else may come after a pause,
        # and needs its own to part it from noise on the idle line.
        if not isinstance(packet, Data) or self.sender.is_idle:
            self._output += FLAG
        frame = self._letters.spell(pack(packet, self._answerer), parity)
        self._output += frame
        return len(frame)
