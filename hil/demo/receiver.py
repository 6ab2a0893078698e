"""A WIN receiver, which keeps all that the centre relays to it."""

import socket
import threading
from collections import defaultdict
from contextlib import suppress
from typing import Self

import numpy as np
from numpy.typing import NDArray

from centre_agent.relay.packets import MARK
from native.win import Form, Indexer


class Receiver:
    """`seconds` has the samples by channel number, and then by their stamp in seconds from 1970."""

    def __init__(self) -> None:
        self.seconds: dict[int, dict[int, NDArray[np.int32]]] = defaultdict(dict)
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        # A call's minutes come in a burst, and we ask for no resends.
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        self._socket.settimeout(0.1)
        self._socket.bind(("127.0.0.1", 0))
        self.port: int = self._socket.getsockname()[1]
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._listen, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._thread.join()
        self._socket.close()

    def _listen(self) -> None:
        while not self._stopped.is_set():
            with suppress(TimeoutError):
                packet = self._socket.recv(65_536)
                if packet[2:3] == bytes([MARK]):
                    self._take(packet)

    def _take(self, packet: bytes) -> None:
        indexer = Indexer(packet, len(packet) // 4)
        indexer.scan(Form.PACKET, 3, len(packet))
        batch, at = indexer.batch, 0
        samples = batch.decode()
        for number, second, rate in batch.blocks[["number", "second", "rate"]].tolist():
            self.seconds[number][second] = samples[at : (at := at + rate)]
