"""One request over HTTP, with its failures in plain words."""

import http.client
import urllib.request
from typing import IO, Any
from urllib.error import HTTPError, URLError

from centre_agent.net.meter import ExcessError, Meter
from protocol.errors import SeisdialError
from protocol.text import printable

_TIMEOUT = 30.0
_OVERHEAD = 1_000_000  # bytes of headers and framing, beside an eighth of the body


class HttpError(SeisdialError):
    def __init__(self, status: int, text: str) -> None:
        super().__init__(f"HTTP {status}: {printable(' '.join(text.split()), 200)}")
        self.status = status


class _Redirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(
        self, req: urllib.request.Request, fp: IO[bytes], *more: Any, **named: Any
    ) -> urllib.request.Request | None:
        onward = super().redirect_request(req, fp, *more, **named) if req.data is None else None
        if onward is None or onward.type not in ("http", "https"):
            return None
        fp.close()  # or its body would be read, however long it claims to be
        return onward


class _Metering(urllib.request.HTTPHandler, urllib.request.HTTPSHandler):
    def __init__(self, meter: Meter) -> None:
        super().__init__()
        self._meter = meter

    def do_open(self, http_class: Any, req: urllib.request.Request, **options: Any) -> Any:
        def respond(*args: Any, **named: Any) -> http.client.HTTPResponse:
            response = http.client.HTTPResponse(*args, **named)
            response.fp = self._meter.around(response.fp)
            return response

        def connect(*args: Any, **named: Any) -> Any:
            connection = http_class(*args, **named)
            connection.response_class = respond
            return connection

        return super().do_open(connect, req, **options)


def exchange(
    url: str, body: bytes | None = None, headers: dict[str, str] | None = None, *, most: int
) -> bytes:
    """GET, or POST the `body`; which is not redirected, since that would drop it."""
    opener = urllib.request.build_opener(_Redirects, _Metering(Meter(most + most // 8 + _OVERHEAD)))
    try:
        request = urllib.request.Request(url, body, {"User-Agent": "Seisdial", **(headers or {})})
        with opener.open(request, timeout=_TIMEOUT) as response:
            data: bytes = response.read(most + 1)
            is_cut = len(data) <= most and bool(response.length)
    except HTTPError as error:
        with error:
            raise HttpError(
                error.code, error.read(500).decode(errors="replace") or error.reason
            ) from None
    except ExcessError as error:
        raise SeisdialError(str(error)) from None
    except URLError as error:
        raise SeisdialError(str(getattr(error.reason, "strerror", None) or error.reason)) from None
    except (http.client.HTTPException, ValueError) as error:
        raise SeisdialError(f"the exchange failed ({type(error).__name__})") from None
    if is_cut:
        raise SeisdialError("the answer was cut short")
    if len(data) > most and body is None:
        raise SeisdialError(f"the answer is over {most // 10**6} MB; ask for less")
    return data
