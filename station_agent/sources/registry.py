"""Finds the source that a `[[source]]` table describes.

A kind is a class that is made with `settings` and a `Context`. The annotation of that first
parameter says which dataclass the settings are. Other packages add kinds as entry points.
"""

from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any, get_type_hints

from protocol.errors import UsageError
from protocol.host.settings import settings_from, suggest
from station_agent.sources.source import Context, Source

GROUP = "seisdial.sources"

_BUILT_IN = {
    "anyshake": "station_agent.sources.anyshake:AnyShake",
    "gcf": "station_agent.sources.gcf:Gcf",
    "iio": "station_agent.sources.iio:Iio",
    "lines": "station_agent.sources.lines:Lines",
    "replay": "station_agent.sources.replay:Replay",
    "seedlink": "station_agent.sources.seedlink:SeedLink",
    "shake": "station_agent.sources.shake:Shake",
}


def make_source(table: dict[str, Any], context: Context) -> Source:
    options = dict(table)
    kind = str(options.pop("kind", "")).strip().lower()
    make = resolve_name(_BUILT_IN[kind]) if kind in _BUILT_IN else _plug_in(kind, context.name)
    hints = get_type_hints(make.__init__ if isinstance(make, type) else make)  # type: ignore[misc]
    settings = settings_from(hints.get("settings", dict[str, Any]), options, context.name)
    source: Source = make(settings, context)
    return source


def _plug_in(kind: str, name: str) -> Callable[..., Source]:
    from importlib.metadata import entry_points  # slow to import, and slower to search

    points = {point.name.lower(): point for point in entry_points(group=GROUP)}
    if kind not in points:
        raise UsageError(f"{name}.kind {kind!r} is unknown; {suggest(kind, [*_BUILT_IN, *points])}")
    try:
        make: Callable[..., Source] = points[kind].load()
    except Exception as error:  # it is another package's code
        raise UsageError(f"{name}: cannot load {points[kind].value}: {error}") from None
    return make
