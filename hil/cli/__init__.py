"""The seisdial-hil command."""

from collections.abc import Sequence

from hil.cli import bench, campaign, demo, line, rig
from protocol.host.cli import Command, dispatch

COMMANDS: dict[str, Command] = {
    "demo": demo,
    "rig": rig,
    "line": line,
    "bench": bench,
    "campaign": campaign,
}


def main(argv: Sequence[str] | None = None) -> int:
    about = "Emulated lines, modems and an exchange, to try Seisdial or your own equipment on."
    return dispatch("seisdial-hil", about, COMMANDS, argv, has_home=False)
