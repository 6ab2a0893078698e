"""What all routes share: refusals, and bodies on their way in and out."""

from collections.abc import Iterable, Iterator

from starlette.requests import ClientDisconnect, Request

MOST_BODY = 1_000_000
_CHUNK = 1 << 18


class RequestError(Exception):
    """Its text is for the sender, whoever that is."""

    def __init__(self, text: str, status: int = 400) -> None:
        super().__init__(text)
        self.status = status


def busy() -> RequestError:
    return RequestError("the server is busy; try again in a moment", 503)


def check_size(size: int, most_mb: float) -> None:
    if size > 1e6 * most_mb:
        raise RequestError(f"that is more than {most_mb:g} MB; ask for less at a time", 413)


async def read_body(request: Request) -> bytes:
    body = bytearray()
    try:
        async for piece in request.stream():
            body += piece
            if len(body) > MOST_BODY:
                raise RequestError(f"a request may have at most {MOST_BODY:,} bytes", 413)
    except ClientDisconnect:
        raise RequestError("the request was cut off") from None
    return bytes(body)


def chunked(pieces: Iterable[bytes]) -> Iterator[bytes]:
    """Each chunk costs a hand-over between threads."""
    chunk = bytearray()
    for piece in pieces:
        chunk += piece
        if len(chunk) >= _CHUNK:
            yield bytes(chunk)
            chunk.clear()
    if chunk:
        yield bytes(chunk)
