"""The `seisdial-centre` command."""

from collections.abc import Sequence

from centre_agent.cli import export, fetch, import_, init, run, station, status
from protocol.host.cli import Command, dispatch

COMMANDS: dict[str, Command] = {
    "init": init,
    "station": station,
    "fetch": fetch,
    "import": import_,
    "export": export,
    "run": run,
    "status": status,
}


def main(argv: Sequence[str] | None = None) -> int:
    return dispatch("seisdial-centre", "Call stations and keep the archive.", COMMANDS, argv)
