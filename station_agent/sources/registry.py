"""Finds the source that a `[[source]]` table describes."""

from typing import Any

from protocol.errors import UsageError
from protocol.host.settings import settings_from, suggest
from station_agent.sources.replay import Replay, ReplaySettings
from station_agent.sources.source import Context, Source


def make_source(table: dict[str, Any], context: Context) -> Source:
    options = dict(table)
    kind = str(options.pop("kind", ""))
    if kind != "replay":
        raise UsageError(f"{context.name}.kind {kind!r} is unknown; {suggest(kind, ['replay'])}")
    return Replay(settings_from(ReplaySettings, options, context.name), context)
