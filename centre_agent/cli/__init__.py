"""The `seisdial-centre` command."""

from collections.abc import Sequence

from centre_agent.cli import (
    archive,
    calls,
    channels,
    coverage,
    events,
    export,
    fetch,
    import_,
    init,
    queue,
    run,
    station,
    status,
    unit,
)
from protocol.host.cli import Command, dispatch

COMMANDS: dict[str, Command] = {
    "init": init,
    "station": station,
    "fetch": fetch,
    "import": import_,
    "export": export,
    "coverage": coverage,
    "archive": archive,
    "channels": channels,
    "events": events,
    "queue": queue,
    "calls": calls,
    "run": run,
    "status": status,
    "unit": unit,
}


def main(argv: Sequence[str] | None = None) -> int:
    return dispatch("seisdial-centre", "Call stations and keep the archive.", COMMANDS, argv)
