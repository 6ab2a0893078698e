"""One request over HTTP, with its failures in plain words."""

import http.client
import urllib.request
from urllib.error import HTTPError, URLError

from protocol.errors import SeisdialError
from protocol.text import printable

_TIMEOUT = 30.0


class HttpError(SeisdialError):
    def __init__(self, status: int, text: str) -> None:
        super().__init__(f"HTTP {status}: {printable(' '.join(text.split()), 200)}")
        self.status = status


class _NoRedirect(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *_: object, **__: object) -> None:
        return None


def exchange(
    url: str, body: bytes | None = None, headers: dict[str, str] | None = None, *, most: int
) -> bytes:
    """GET, or POST the `body`; which is not redirected, since that would drop it."""
    opener = urllib.request.build_opener(*[_NoRedirect] * (body is not None))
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
    except URLError as error:
        raise SeisdialError(str(getattr(error.reason, "strerror", None) or error.reason)) from None
    except (http.client.HTTPException, ValueError) as error:
        raise SeisdialError(f"the exchange failed ({type(error).__name__})") from None
    if is_cut:
        raise SeisdialError("the answer was cut short")
    if len(data) > most and body is None:
        raise SeisdialError(f"the answer is over {most // 10**6} MB; ask for less")
    return data
