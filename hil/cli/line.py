"""Run one cable between two ports.

It prints each port's name and URL, and runs until interrupted.
"""

import argparse
import re

from hil.cli.rig import operate
from hil.line import LineSettings
from hil.ports.address import FORMS
from hil.realtime import Rig
from hil.settings import RigCable, RigSettings, checked_port
from protocol.errors import UsageError
from protocol.host.cli import argument
from protocol.host.settings import settings_from

_OPTIONS = {
    "baud": "bits per second, at ten to a byte",
    "delay": "seconds each way",
    "bit_error_rate": "chance that a data bit flips",
    "burst_rate": "chance that a burst begins at a byte",
    "burst_length": "bytes that a burst garbles",
    "loss_rate": "chance that a byte is lost",
    "insert_rate": "chance of a stray byte before a byte",
    "stall_rate": "stalls per second",
    "stall_seconds": "how long a stall holds everything back",
    "seven_bit": "clear the top bit of every byte",
    "xonxoff": "swallow XON and XOFF",
    "cut_after": "lose carrier after so many seconds; repeat the option for further cuts",
    "cut_rate": "random losses of carrier per second",
    "outage_seconds": "how long carrier stays lost",
    "batch": "seconds' worth of bytes delivered at once",
    "seed": "the same seed gives the same faults",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for end in "ab":
        about = f"one end: {FORMS} (default: pty)" if end == "a" else "the other end"
        port = argument(checked_port)
        parser.add_argument(end, nargs="?", default="pty", type=port, metavar="PORT", help=about)
    defaults = LineSettings()
    for name, about in _OPTIONS.items():
        default = getattr(defaults, name)
        if isinstance(default, bool):
            parser.add_argument(_flag(name), action="store_true", help=about)
        elif isinstance(default, list):
            parser.add_argument(
                _flag(name), action="append", type=float, default=[], metavar="X", help=about
            )
        else:
            about += f" (default: {default:g})"
            parser.add_argument(
                _flag(name), type=type(default), default=default, metavar="X", help=about
            )


def run(args: argparse.Namespace) -> int:
    try:
        line = settings_from(LineSettings, {name: getattr(args, name) for name in _OPTIONS})
        settings = RigSettings(cable={"line": RigCable(args.a, args.b, line)})
    except UsageError as error:
        raise UsageError(re.sub(r"^(\w+)(\[\d+])?", lambda m: _flag(m[1]), str(error))) from None
    except ValueError as error:
        raise UsageError(str(error)) from None
    operate(Rig(settings))
    return 0


def _flag(setting: str) -> str:
    return "--" + setting.replace("_", "-")
