"""Every path of the site, and who may have it. The server and `publish` both go by this table."""

import hmac
from collections.abc import Callable
from dataclasses import dataclass, field
from re import Pattern
from typing import Literal

from starlette.routing import compile_path

from centre_agent.web.console import calling, door, merges, monitoring, overview, review
from centre_agent.web.context import Edition, RequestContext, Resource, not_found
from centre_agent.web.form import Form
from centre_agent.web.public import (
    catalogue,
    continuous,
    downloads,
    events,
    front,
    search,
    stations,
    tensor,
)
from centre_agent.web.wire import RequestError

Handler = Callable[..., Resource]


@dataclass
class Route:
    path: str
    get: Handler | None
    post: Handler | None = None
    who: Literal["anyone", "operator", "program"] = "anyone"  # a program sends its password
    draft: Callable[[Form], str] = lambda form: ""  # what of a post must outlast its session
    pattern: Pattern[str] = field(init=False)

    def __post_init__(self) -> None:
        self.pattern = compile_path(f"/{self.path}")[0]


def _console(path: str, get: Handler | None, post: Handler | None = None) -> Route:
    return Route(f"{{edition}}/console/{path}", get, post, "operator")


ROUTES = (
    Route("", front.door),
    Route("index.html", front.door),
    Route("robots.txt", front.robots),
    Route("health", monitoring.health),
    Route("metrics", monitoring.metrics, who="program"),
    Route("static/{name}", front.asset),
    Route("files/events/{folder:path}/{file}", events.event_file),
    Route("files/{clock}/maps/latest.png", front.latest_map),
    Route("files/{clock}/maps/{name}.png", catalogue.period_map),
    Route("files/{clock}/catalogue/{file}", catalogue.period_file),
    Route("files/stations/map.png", stations.network_map),
    Route("files/stations/{code}/{name}", stations.station_file),
    Route("files/{clock}/coverage/{code}.png", stations.coverage),
    Route("files/{clock}/helicorders/{code}/{name}.png", continuous.helicorder_picture),
    Route("files/{clock}/spectra/{name}.png", continuous.spectra_picture),
    Route("{edition}", front.door),
    Route("{edition}/", front.latest),
    Route("{edition}/index.html", front.latest),
    Route("{edition}/feed.xml", front.feed),
    Route("{edition}/data.html", front.about),
    Route("{edition}/events/{folder:path}/{name}.html", events.event),
    Route("{edition}/catalogue.html", catalogue.grid),
    Route("{edition}/catalogue/{name}.html", catalogue.period),
    Route("{edition}/catalogue/{name}/{number}.html", catalogue.period),
    Route("{edition}/search.html", search.search),
    Route("{edition}/search.{ending}", search.search_file),
    Route("{edition}/stations.html", stations.network),
    Route("{edition}/stations/{code}.html", stations.station),
    Route("{edition}/stations/{code}/{name}.html", continuous.helicorder),
    Route("{edition}/spectra.html", continuous.spectra),
    Route("{edition}/spectra/{name}.html", continuous.spectra),
    Route("{edition}/waveforms", downloads.waveforms),
    Route("{edition}/tensor.html", tensor.tensor),
    Route("{edition}/tensor.{ending}", tensor.tensor_file),
    Route("{edition}/console/login.html", door.login_page, door.log_in),
    _console("logout.html", None, door.log_out),
    _console("", overview.overview),
    _console("index.html", overview.overview),
    _console("queue.html", calling.jobs_page, calling.change_job),
    _console("fetch.html", calling.jobs_page, calling.fetch),
    _console("calls.html", calling.calls),
    _console("review.html", review.events),
    Route(
        "{edition}/console/review/{name}.html",
        review.event,
        review.decide,
        "operator",
        review.draft,
    ),
    _console("review/{name}.json", review.seismograms),
    _console("merges.html", merges.merges),
    _console("merges/{number}.html", merges.one_merge, merges.undo),
    _console("compare.html", merges.comparison),
    _console("compare.png", merges.comparison_map),
)


def edition_of(path: str, known: dict[str, Edition], language: str) -> Edition:
    """That which the path names, or whose files it is among; else that of the language."""
    first, second, *_ = [*path.split("/"), ""]
    by_clock = {
        edition.clock: edition for edition in known.values() if edition.language == language
    }
    return (
        known.get(first) or (by_clock.get(second) if first == "files" else None) or known[language]
    )


def answer(context: RequestContext) -> Resource:
    route, parameters = _match(context)
    if not (handler := route.post if context.is_posted else route.get):
        raise RequestError("this page takes no such request", 405)
    if route.who == "program" and not context.login:
        raise RequestError("log in, or send an operator's name and password", 401)
    if route.who == "operator" and not _is_by_an_operator(context):
        draft = route.draft(context.form) if context.is_posted else ""
        if not context.login:
            return context.redirect("console/login.html", next=context.page, draft=draft)
        if draft:  # of an earlier session
            return context.redirect(context.page, draft=draft)
        raise RequestError("this form is out of date; load its page again", 403)
    return handler(context, **parameters)


def _is_by_an_operator(context: RequestContext) -> bool:
    """A post must also bring back the session's token."""
    if not context.login:
        return False
    token = context.form["token"].encode()
    return not context.is_posted or hmac.compare_digest(token, context.login.token.encode())


def _match(context: RequestContext) -> tuple[Route, dict[str, str]]:
    for route in ROUTES:
        if match := route.pattern.fullmatch(f"/{context.path}"):
            found, edition = match.groupdict(), context.edition
            named = found.pop("edition", edition.name), found.pop("clock", edition.clock)
            if named == (edition.name, edition.clock):
                return route, found
    raise not_found()
