"""The services' URLs, their descriptions in WADL, and their errors as FDSN words them."""

import logging
from collections.abc import Awaitable, Callable
from http import HTTPStatus
from itertools import chain
from types import ModuleType
from xml.etree.ElementTree import Element, SubElement, tostring

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import PlainTextResponse, StreamingResponse

from centre_agent.home import Home
from centre_agent.web.fdsn import availability, dataselect, event, station
from centre_agent.web.fdsn.query import MOST_LINES, Query, Reply, fdsn_time
from centre_agent.web.wire import MOST_BODY, RequestError, chunked, read_body
from protocol.errors import SeisdialError, describe_error
from protocol.text import decode_text, printable

log = logging.getLogger(__name__)

_SERVICES = {
    "dataselect": dataselect,
    "station": station,
    "event": event,
    "availability": availability,
}

Method = Callable[[Home, Query], Reply]
Released = Callable[[Request], int]  # the time from which on all is held back from its sender


def fdsn_routes(home: Home, released: Released) -> APIRouter:
    router = APIRouter(prefix="/fdsnws")
    for name, service in _SERVICES.items():
        methods = {
            each: getattr(service, each) for each in ("query", "extent") if hasattr(service, each)
        }
        for path, method in methods.items():
            endpoint = _endpoint(home, service, method, released)
            router.add_api_route(f"/{name}/1/{path}", endpoint, methods=["GET", "POST"])
        _describe(router, home, name, service, list(methods))
    for path, listing in (("catalogs", event.catalogs), ("contributors", event.contributors)):
        router.add_api_route(f"/event/1/{path}", _listing(home, listing))
    return router


def _describe(
    router: APIRouter, home: Home, name: str, service: ModuleType, methods: list[str]
) -> None:
    limits, names = home.settings.http, ", ".join(p.name for p in service.PARAMETERS)
    about = (
        f"fdsnws-{name} {service.VERSION}\n\n"
        f"GET or POST {' or '.join(methods)}, with: {names}\n\n"
        f"A request gets 413 beyond {MOST_BODY:,} bytes or {MOST_LINES:,} lines, "
        f"and so does one for over {limits.most_mb:g} MB of waveforms, "
        f"{limits.most_responses:,} responses, {limits.most_events:,} events "
        f"or {limits.most_spans:,} spans.\n"
    )

    def wadl(request: Request) -> bytes:
        return _wadl(f"{request.base_url}fdsnws/{name}/1/", service, methods)

    router.add_api_route(f"/{name}/1/", _fixed(lambda _: about.encode(), "text/plain"))
    router.add_api_route(
        f"/{name}/1/version", _fixed(lambda _: service.VERSION.encode(), "text/plain")
    )
    router.add_api_route(f"/{name}/1/application.wadl", _fixed(wadl, "application/xml"))


def _listing(home: Home, listing: Callable[[Home], bytes]) -> Callable[[Request], Response]:
    return _fixed(lambda _: listing(home), "application/xml")


def _fixed(content: Callable[[Request], bytes], media_type: str) -> Callable[[Request], Response]:
    def endpoint(request: Request) -> Response:
        return Response(content(request), media_type=media_type)

    return endpoint


def _endpoint(
    home: Home, service: ModuleType, method: Method, released: Released
) -> Callable[[Request], Awaitable[Response]]:
    def answer(request: Request, body: str | None) -> Response:
        query = Query(
            service.PARAMETERS, request.query_params.multi_items(), body, released(request)
        )
        media_type, pieces = method(home, query)
        chunks = chunked(pieces)
        if first := next(chunks, b""):
            return StreamingResponse(chain([first], chunks), media_type=media_type)
        if query["nodata"] == "404":
            raise RequestError("nothing matches", 404)
        return Response(status_code=204)

    async def endpoint(request: Request) -> Response:
        try:
            is_posted = request.method == "POST"
            body = decode_text(await read_body(request), lenient=True) if is_posted else None
            response = await run_in_threadpool(answer, request, body)
        except RequestError as error:
            response = _error(home, request, service, error.status, str(error))
        except (SeisdialError, OSError) as error:  # whose words are for the operator
            log.error("cannot answer %s: %s", request.url.path, describe_error(error))
            response = _error(home, request, service, 503, "the archive cannot be read just now")
        return response

    return endpoint


def _error(home: Home, request: Request, service: ModuleType, status: int, text: str) -> Response:
    parts = (
        f"Error {status}: {HTTPStatus(status).phrase}",
        text,
        f"Usage details are available from {str(request.url).partition('/1/')[0]}/1/",
        f"Request:\n{printable(str(request.url), 2000)}",
        f"Request Submitted:\n{fdsn_time(home.clock())}",
        f"Service version:\n{service.VERSION}",
    )
    return PlainTextResponse("\n\n".join(parts) + "\n", status)


def _wadl(base: str, service: ModuleType, methods: list[str]) -> bytes:
    spaces = {
        "xmlns": "http://wadl.dev.java.net/2009/02",
        "xmlns:xs": "http://www.w3.org/2001/XMLSchema",
    }
    resources = SubElement(root := Element("application", spaces), "resources", base=base)
    for path in methods:
        resource = SubElement(resources, "resource", path=path)
        request = SubElement(SubElement(resource, "method", name="GET", id=path), "request")
        for parameter in service.PARAMETERS:
            node = SubElement(
                request, "param", name=parameter.name, style="query", type=f"xs:{parameter.kind}"
            )
            if parameter.default not in (None, "", "*"):
                node.set("default", str(parameter.default).lower())
            for option in parameter.options:
                SubElement(node, "option", value=option)
        posted = SubElement(
            SubElement(resource, "method", name="POST", id=f"{path}POST"), "request"
        )
        SubElement(posted, "representation", mediaType="text/plain")
    for path in ("version", "application.wadl"):
        SubElement(SubElement(resources, "resource", path=path), "method", name="GET")
    return bytes(tostring(root, "utf-8", xml_declaration=True))
