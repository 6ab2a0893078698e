"""The web server's process."""

import logging
import threading
from collections import Counter

import uvicorn
from fastapi import FastAPI

from centre_agent.home import Home
from centre_agent.web.fdsn.routes import fdsn_routes
from centre_agent.web.triggers import trigger_routes
from protocol.host.tcp import Address, listening_socket

log = logging.getLogger(__name__)

_MOST_CONNECTIONS = 200
_MOST_HEADER_BYTES = 65_536


class WebServer:
    def __init__(self, home: Home, address: str) -> None:
        self._socket, self._counts = listening_socket(Address.parse(address)), Counter[str]()
        self.address = Address(*self._socket.getsockname()[:2])
        app = FastAPI(openapi_url=None)  # whose pages would load scripts from other hosts
        app.include_router(fdsn_routes(home, self._counts))
        app.include_router(trigger_routes(home))
        config = uvicorn.Config(
            app,
            http="h11",
            log_config=None,
            log_level=logging.ERROR,
            lifespan="off",
            server_header=False,
            limit_concurrency=_MOST_CONNECTIONS,
            h11_max_incomplete_event_size=_MOST_HEADER_BYTES,
            timeout_graceful_shutdown=2,
        )
        self._server = uvicorn.Server(config)
        log.info("serving http://%s", self.address)

    def run(self, stopped: threading.Event) -> None:
        # Away from the main thread, it leaves the signals alone.
        thread = threading.Thread(target=self._server.run, args=[[self._socket]], daemon=True)
        thread.start()
        while thread.is_alive() and not stopped.wait(0.2):
            pass
        self._server.should_exit = True
        thread.join(5)

    def troubles(self) -> dict[str, str]:
        return {}

    def counts(self) -> dict[str, dict[str, int]]:
        return {"HTTP": dict(self._counts)}
