"""Templates, and how they write numbers. Everything that a template is given is escaped."""

import math
import re
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from centre_agent.earth.periods import Period
from centre_agent.earth.zones import local, written, zone_label
from centre_agent.formats.event_types import EARTHQUAKES
from centre_agent.products.product import digest
from centre_agent.web.context import RequestContext, Resource, editions
from centre_agent.web.words import LANGUAGES, retell, translate
from protocol.errors import UsageError
from protocol.times import LIMIT, SECOND, format_time, parse_time

ROWS = 100  # on a page
_AGES = ((86_400, "{n} d"), (3600, "{n} h"), (60, "{n} min"), (1, "{n} s"))
_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"
_INSTANT = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ")
_SMALL_WORDS = {"Of": "of", "The": "the", "And": "and", "Usa": "USA", "Uk": "UK"}


class Pages(NamedTuple):
    number: int
    rows: int  # in them all

    @property
    def last(self) -> int:
        return max(math.ceil(self.rows / ROWS), 1)

    @property
    def first(self) -> int:
        return (self.number - 1) * ROWS


def page(context: RequestContext, template: str, status: int = 200, /, **values: Any) -> Resource:
    language, home = context.edition.language, context.home
    shared = {
        "v": context,
        "form": context.form,
        "settings": home.settings,
        "editions": list(editions(home).values()),
        "is_embargoed": context.released < LIMIT,
        "zone": "UTC" if context.edition.clock == "utc" else home.settings.timezone,
        "_": partial(translate, language),
        "retell": partial(_retold, context),
        "month_names": translate(language, _MONTHS).split(),
        "when": partial(_when, context),
        "age": partial(_age, context),
    }
    content = _environment().get_template(template).render(shared | values).encode()
    kind = "application/atom+xml" if template.endswith(".xml") else "text/html"
    status = 400 if context.form.errors else status
    return Resource(f"{kind}; charset=utf-8", lambda: content, digest(content), status=status)


def load_templates() -> None:
    """Or each one's first visitor would wait for it to be compiled."""
    for name in _environment().list_templates():
        _environment().get_template(name)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("centre_agent.web"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters |= {
        "fixed": _fixed,
        "degrees": _degrees,
        "region": _region,
        "period": _period,
        "twice": lambda value: (value, value),  # an option whose value is its label
        "iso": lambda time: format_time(time // 10**6 * 10**6),  # to the millisecond
    }
    environment.globals |= {"LANGUAGES": LANGUAGES, "LIMIT": LIMIT, "SECOND": SECOND}
    environment.globals["EARTHQUAKES"] = EARTHQUAKES
    return environment


def _when(context: RequestContext, time: int, decimals: int = 0, *, zoned: bool = False) -> str:
    text = written(time, context.place, decimals)
    label = zone_label(local(time, context.place))
    return f"{text} {label}" if zoned and not text.endswith(label) else text


def _retold(context: RequestContext, message: str) -> str:
    """In the visitor's language, and by the visitor's clock."""

    def rewritten(match: re.Match[str]) -> str:
        with suppress(UsageError):
            return written(parse_time(match[0]), context.place)
        return match[0]

    return _INSTANT.sub(rewritten, retell(context.edition.language, message))


def _age(context: RequestContext, time: int) -> str:
    """How far it is from now, either way."""
    seconds = abs(context.home.clock() - time) // SECOND
    size, words = next((each for each in _AGES if seconds >= 2 * each[0]), _AGES[-1])
    return translate(context.edition.language, words, n=f"{seconds // size:,}")


def _period(period: Period) -> str:
    return f"{period.begins:%Y-%m-%d %H:%M}" if period.unit == "hour" else str(period)


def _fixed(value: object, decimals: int = 0, sign: str = "") -> str:
    if not isinstance(value, int | float) or math.isnan(value):
        return "\N{EN DASH}"
    return f"{value:{sign}z,.{decimals}f}".replace("-", "\N{MINUS SIGN}")


def _degrees(value: float, sides: str, decimals: int = 3) -> str:
    text = _fixed(abs(value), decimals)
    return text if math.isnan(value) else f"{text}°{sides[value < 0]}"


def _region(name: str) -> str:
    """Flinn and Engdahl's are in capitals."""
    words = name.title().replace("'S", "'s").split(" ") if name.isupper() else [name]
    return " ".join([words[0], *(_SMALL_WORDS.get(word, word) for word in words[1:])])
