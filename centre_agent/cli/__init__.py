"""The `seisdial-centre` command."""

from collections.abc import Sequence

from centre_agent.cli import export, import_, init
from protocol.host.cli import Command, dispatch

COMMANDS: dict[str, Command] = {"init": init, "import": import_, "export": export}


def main(argv: Sequence[str] | None = None) -> int:
    return dispatch("seisdial-centre", "Call stations and keep the archive.", COMMANDS, argv)
