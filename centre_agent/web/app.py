"""From HTTP to a RequestContext, and from a Resource back to HTTP."""

import logging
import re
from collections import Counter
from functools import partial

from anyio import from_thread
from fastapi import FastAPI
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response, StreamingResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from centre_agent.home import Home
from centre_agent.web import routes
from centre_agent.web.context import Live, RequestContext, Resource, editions
from centre_agent.web.fdsn.routes import fdsn_routes
from centre_agent.web.form import Form
from centre_agent.web.logins import COOKIE, Login
from centre_agent.web.rates import Rate, client_of
from centre_agent.web.render import page
from centre_agent.web.triggers import trigger_routes
from centre_agent.web.wire import RequestError, chunked, read_body
from centre_agent.web.words import LANGUAGES
from protocol.errors import SeisdialError, describe_error
from protocol.text import printable
from protocol.times import LIMIT

log = logging.getLogger(__name__)

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}
_BY_STATUS = {
    401: {"WWW-Authenticate": 'Basic realm="Seisdial", charset="UTF-8"'},
    429: {"Retry-After": "60"},
    503: {"Retry-After": "10"},
}


def make_app(home: Home, live: Live, counts: Counter[str]) -> ASGIApp:
    site = _Site(home, live)
    app = FastAPI(openapi_url=None)  # whose pages would load scripts from other hosts
    app.include_router(fdsn_routes(home, site.released))
    app.include_router(trigger_routes(home, site.released))
    app.add_route("/{path:path}", site.serve, methods=["GET", "POST"])
    app.add_exception_handler(RequestError, _plainly)
    return _Gate(app, Rate(home.settings.http.most_per_minute, 60, home.clock), counts)


class _Gate:
    """What holds for every route."""

    def __init__(self, app: ASGIApp, rate: Rate, counts: Counter[str]) -> None:
        self._app, self._rate, self._counts = app, rate, counts

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_marked(message: Message) -> None:
            if message["type"] == "http.response.start":
                self._counts[f"status {message['status']}"] += 1
                headers = MutableHeaders(scope=message)
                headers.update(_HEADERS | _BY_STATUS.get(message["status"], {}))
                if COOKIE in request.cookies or "authorization" in request.headers:
                    headers["Cache-Control"] = "private, no-cache"
            await send(message)

        request, app = Request(scope), self._app
        if not self._rate.admits(client_of(request)):
            app = PlainTextResponse("too many requests; slow down\n", 429)
        await app(scope, receive, send_marked)


class _Site:
    def __init__(self, home: Home, live: Live) -> None:
        self._home, self._live, self._editions = home, live, editions(home)

    def released(self, request: Request) -> int:
        released = self._home.released
        return released if released == LIMIT or not self._program(request) else LIMIT

    async def serve(self, request: Request) -> Response:
        body = await read_body(request) if request.method == "POST" else None
        return await run_in_threadpool(self._answer, request, body)

    def _answer(self, request: Request, body: bytes | None) -> Response:
        path, cookie = request.scope["path"][1:], request.cookies.get(COOKIE, "")
        edition = routes.edition_of(path, self._editions, self._language(request))
        context = RequestContext(self._home, path, edition, Form("", edition.place), self._live)
        context.client, context.cookie, context.origin = (
            client_of(request),
            cookie,
            str(request.base_url),
        )
        context.has_left = partial(from_thread.run, request.is_disconnected)
        try:
            is_metrics = path == "metrics"
            context.login = self._program(request) if is_metrics else self._live.logins.find(cookie)
            context.is_posted = body is not None
            if context.is_posted and _is_cross_site(request):
                raise RequestError("this came from another site", 403)
            encoded = request.scope["query_string"] if body is None else body
            context.form = Form(encoded.decode(errors="replace"), edition.place)
            resource = routes.answer(context)
            if resource.media_type.startswith("text/html"):
                self._live.workers.warm("console" if "/console/" in path else "pictures")
            return _response(request, resource)
        except RequestError as error:
            refusal = error
        except (SeisdialError, OSError) as error:  # whose words are for the operator
            log.error("cannot answer /%s: %s", printable(path), describe_error(error))
            refusal = RequestError("this cannot be had just now", 503)
        if "text/html" not in request.headers.get("accept", ""):
            return _plainly(request, refusal)
        context.form = Form("", edition.place)
        return _response(request, page(context, "error.html", refusal.status, refusal=refusal))

    def _program(self, request: Request) -> Login | None:
        """By its password, if not by a session. That opens no page: a browser would remember it."""
        logins = self._live.logins
        return logins.find(request.cookies.get(COOKIE, "")) or logins.find_basic(
            client_of(request), request.headers.get("authorization", "")
        )

    def _language(self, request: Request) -> str:
        wanted = re.findall(r"(?:^|,)\s*(\w+)", request.headers.get("accept-language", "").lower())
        return next(
            (name for name in wanted if name in LANGUAGES), self._home.settings.site.language
        )


def _is_cross_site(request: Request) -> bool:
    """By what the browser says. A program says nothing, and has no cookie that is not its own."""
    if site := request.headers.get("sec-fetch-site"):
        return site not in ("same-origin", "none")
    origin = request.headers.get("origin")
    return origin is not None and origin.partition("://")[2] != request.headers.get("host")


def _response(request: Request, resource: Resource) -> Response:
    headers = {"Cache-Control": "no-cache"}
    if resource.stamp and resource.status == 200:
        headers["ETag"] = f'"{resource.stamp}"'
        if headers["ETag"] in request.headers.get("if-none-match", ""):
            return Response(status_code=304, headers=headers)
    if resource.file_name:
        name = re.sub(r"[^A-Za-z0-9._-]", "_", resource.file_name)
        headers["Content-Disposition"] = f'attachment; filename="{name}"'
    if resource.location:
        headers["Location"] = resource.location
    content, about = resource.content(), (resource.status, headers, resource.media_type)
    response = (
        Response(content, *about)
        if isinstance(content, bytes)
        else StreamingResponse(chunked(content), *about)
    )
    if resource.cookie is not None:
        life, is_secure = None if resource.cookie else 0, request.url.scheme == "https"
        response.set_cookie(COOKIE, resource.cookie, life, secure=is_secure, httponly=True)
    return response


def _plainly(request: Request, error: Exception) -> Response:
    return PlainTextResponse(f"{error}\n", getattr(error, "status", 400))
