"""The web server's process."""

import asyncio
import logging
import threading
from collections import Counter

import h11
import uvicorn
from anyio import to_thread
from uvicorn.protocols.http.h11_impl import H11Protocol

from centre_agent.home import Home
from centre_agent.web.app import make_app
from centre_agent.web.context import Live
from centre_agent.web.logins import Logins
from centre_agent.web.render import load_templates
from centre_agent.web.workers import WorkerPool
from protocol.host.tcp import Address, listening_socket

log = logging.getLogger(__name__)

MOST_CONNECTIONS = 200
MOST_HEADER_BYTES = 65_536
_THREADS = 80  # well over what can be waiting for the workers, so that pages never do


class _Connection(H11Protocol):
    """uvicorn would wait for ever on a client that never finishes its request, or never reads."""

    seconds = 20.0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._watch(None)

    def _watch(self, before: object) -> None:
        is_awaited = self.conn.their_state in (h11.IDLE, h11.SEND_BODY)
        unsent = self.transport.get_write_buffer_size()
        state = id(self.cycle), is_awaited, unsent
        if state == before and (is_awaited or unsent):
            self.transport.abort()
        elif self in self.connections:
            self.loop.call_later(self.seconds, self._watch, state)


class WebServer:
    def __init__(self, home: Home, address: str) -> None:
        self._socket, self._counts = listening_socket(Address.parse(address)), Counter[str]()
        self.address = Address(*self._socket.getsockname()[:2])
        self.live = Live(WorkerPool(home), Logins(home))
        load_templates()
        config = uvicorn.Config(
            make_app(home, self.live, self._counts),
            http=_Connection,
            ws="none",
            log_config=None,
            log_level=logging.ERROR,
            lifespan="off",
            server_header=False,
            limit_concurrency=MOST_CONNECTIONS,
            h11_max_incomplete_event_size=MOST_HEADER_BYTES,
            timeout_graceful_shutdown=2,
        )
        self._server = uvicorn.Server(config)
        log.info("serving http://%s", self.address)

    def run(self, stopped: threading.Event) -> None:
        # Away from the main thread, it leaves the signals alone.
        thread = threading.Thread(target=lambda: asyncio.run(self._serve()), daemon=True)
        thread.start()
        while thread.is_alive() and not stopped.wait(0.2):
            pass
        self._server.should_exit = True
        self.live.workers.close()
        thread.join(5)

    def troubles(self) -> dict[str, str]:
        return {}

    def counts(self) -> dict[str, dict[str, int]]:
        return {"HTTP": dict(self._counts)}

    async def _serve(self) -> None:
        to_thread.current_default_thread_limiter().total_tokens = _THREADS
        await self._server.serve([self._socket])
