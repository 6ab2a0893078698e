"""The SeedLink server. Each client has a thread and reads the live log itself, at its own pace."""

import logging
import select
import socket
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

from centre_agent.home import Home
from centre_agent.seedlink.info import Informant
from centre_agent.seedlink.transfer import Transfer
from protocol.errors import CallError, SeisdialError, describe_error
from protocol.host.tcp import Address, listening_socket
from protocol.seedlink.server import Dialogue, Info
from protocol.token_bucket import TokenBuckets, caller_of

log = logging.getLogger(__name__)

_POLL = 0.1
_PATIENCE = 120.0  # seconds: for a command, and for a client to take any of what we send
_MOST_INFOS = 10  # a second
_MOST_CONNECTS = 1200  # a minute, from one address


class Server:
    def __init__(self, home: Home, address: str) -> None:
        self._home, self._socket = home, listening_socket(Address.parse(address))
        self._clients: set[socket.socket] = set()
        self._informant = Informant(home, lambda: len(self._clients))
        self._counts = Counter[str]()
        self._connects = TokenBuckets(_MOST_CONNECTS, 60)
        log.info("serving SeedLink on %s", Address(*self._socket.getsockname()[:2]))

    def run(self, stopped: threading.Event) -> None:
        self._socket.settimeout(_POLL)
        with self._socket:
            while not stopped.is_set():
                try:
                    client, peer = self._socket.accept()
                except OSError as error:
                    stopped.wait(0 if isinstance(error, TimeoutError) else _POLL)
                    continue
                is_full = self._is_full()
                if is_full or not self._connects[caller_of(peer[0])].admits(time.monotonic()):
                    self._counts["turned away" if is_full else "connected too often"] += 1
                    client.close()
                    continue
                self._clients.add(client)
                threading.Thread(
                    target=self._serve, args=(client, Address(*peer[:2])), daemon=True
                ).start()

    def troubles(self) -> dict[str, str]:
        if self._is_full():
            return {"seedlink clients": "SeedLink has its most_clients, and turns others away"}
        return {}

    def counts(self) -> dict[str, dict[str, int]]:
        return {"SeedLink server": {"clients": len(self._clients), **self._counts}}

    def _is_full(self) -> bool:
        return len(self._clients) >= self._home.settings.seedlink.most_clients

    def _serve(self, client: socket.socket, peer: Address) -> None:
        try:
            with client:
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                client.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
                client.settimeout(_PATIENCE)
                self._talk(client)
        except (OSError, SeisdialError) as error:
            level = logging.DEBUG if isinstance(error, ConnectionError) else logging.INFO
            log.log(level, "SeedLink client %s: %s", peer, describe_error(error))
        finally:
            self._clients.remove(client)

    def _talk(self, client: socket.socket) -> None:
        dialogue, poller = Dialogue(self._informant.organisation), select.poll()
        poller.register(client, select.POLLIN)
        commands, obeyed_at = 0, time.monotonic()
        while not (dialogue.is_streaming or dialogue.is_over):
            self._listen(client, dialogue)
            if dialogue.commands > commands:
                commands, obeyed_at = dialogue.commands, time.monotonic()
            elif time.monotonic() - obeyed_at > _PATIENCE:  # a byte now and then is not enough
                raise CallError(f"no whole command for {_PATIENCE:g} s")
        if dialogue.is_over:
            return
        for piece in self._pieces(dialogue):
            _send(client, piece or b"")
            if poller.poll(1000 * _POLL if piece is None else 0):
                self._listen(client, dialogue)
            if dialogue.is_over:
                return
        _send(client, b"END")
        # Closing on unread bytes would reset it, and lose what is in flight.
        with suppress(OSError):
            client.settimeout(10)
            client.recv(4096)

    def _pieces(self, dialogue: Dialogue) -> Iterator[bytes | None]:
        transfer = Transfer(self._home, dialogue)
        for piece in transfer.pieces():
            self._counts.update(packets=transfer.packets, overruns=transfer.overruns)
            transfer.packets = transfer.overruns = 0
            yield piece

    def _listen(self, client: socket.socket, dialogue: Dialogue) -> None:
        data = client.recv(4096)
        dialogue.is_over |= not data
        for reply in dialogue.receive(data):
            if isinstance(reply, Info):
                _send(client, self._informant.answer(reply, dialogue.version))
                time.sleep(1 / _MOST_INFOS)
            else:
                _send(client, reply)


def _send(client: socket.socket, data: bytes) -> None:
    """The time-out is for each step, and not as in `sendall` for the whole."""
    rest = memoryview(data)
    while rest:
        rest = rest[client.send(rest) :]
