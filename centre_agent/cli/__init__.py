"""The `seisdial-centre` command."""

from collections.abc import Sequence

from centre_agent.cli import (
    archive,
    backup,
    calls,
    channels,
    compare,
    coverage,
    detect,
    event,
    events,
    export,
    fetch,
    greens,
    import_,
    init,
    inventory,
    locate,
    merges,
    mt,
    operator,
    plot,
    publish,
    queue,
    restore,
    review,
    run,
    station,
    status,
    triggers,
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
    "backup": backup,
    "restore": restore,
    "inventory": inventory,
    "channels": channels,
    "events": events,
    "event": event,
    "detect": detect,
    "triggers": triggers,
    "locate": locate,
    "review": review,
    "compare": compare,
    "merges": merges,
    "mt": mt,
    "greens": greens,
    "plot": plot,
    "publish": publish,
    "operator": operator,
    "queue": queue,
    "calls": calls,
    "run": run,
    "status": status,
    "unit": unit,
}


def main(argv: Sequence[str] | None = None) -> int:
    about = "Call stations and keep the archive."
    return dispatch("seisdial-centre", about, COMMANDS, argv, uses=["centre_agent.home"])
