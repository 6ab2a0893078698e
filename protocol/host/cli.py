"""What the three commands share: parsing, and errors as one line with an exit status."""

import argparse
import codecs
import io
import os
import signal
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn, Protocol, TypeVar

from protocol.errors import SeisdialError, UsageError, describe_os_error
from protocol.host.logs import log_to_stderr
from protocol.host.start import preload
from protocol.spans import Span, window
from protocol.terminal import FASTEST_BAUD, SLOWEST_BAUD
from protocol.text import printable
from protocol.times import parse_time

T = TypeVar("T")


class Command(Protocol):
    """A subcommand is a module. Its docstring is its help, and `run` returns the exit status.

    It imports heavy libraries inside `run`, so that `--help` answers at once.
    """

    def add_arguments(self, parser: argparse.ArgumentParser) -> None: ...

    def run(self, args: argparse.Namespace) -> int: ...


class _Parser(argparse.ArgumentParser):
    def parse_known_args(self, *args: Any, **options: Any) -> Any:
        """The innermost parser refuses what is left over, so that the message names its help."""
        known, rest = super().parse_known_args(*args, **options)
        program, _, command = self.prog.partition(" ")
        if command and (late := [word for word in rest if word in ("-C", "-v", "--verbose")]):
            raise UsageError(f"{late[0]}: the options in {program} --help go before the command")
        if rest:
            self.error(f"unrecognized arguments: {' '.join(rest)}")
        return known, rest

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}; see {self.prog} --help")


class _CommandParser(_Parser):
    """It asks for its command's arguments only if that is the one that was named."""

    command: Command

    def parse_known_args(self, *args: Any, **options: Any) -> Any:
        self.command.add_arguments(self)
        return super().parse_known_args(*args, **options)

    def add_subparsers(self, **options: Any) -> Any:
        return super().add_subparsers(parser_class=_Parser, **options)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(parser.prog, version("seisdial"))
        parser.exit()


def dispatch(
    program: str,
    about: str,
    commands: dict[str, Command],
    argv: Sequence[str] | None,
    *,
    has_home: bool = True,
    uses: Sequence[str] = (),
) -> int:
    """Run the subcommand that `argv` names, and return its exit status.

    `uses` names the heavy modules that all the commands need.
    """
    _write_any_letter()
    try:
        args = _parser(program, about, commands, has_home).parse_args(argv)
        vars(args).update({name: _as_typed(value) for name, value in vars(args).items()})
        log_to_stderr(args.verbose)
        preload(*uses)
        status = commands[args.command].run(args)
        sys.stdout.flush()
        return status
    except SeisdialError as error:
        message, status = str(error), error.exit_status
    except BrokenPipeError:  # as in `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        message, status = describe_os_error(error), 1
    except ModuleNotFoundError as error:
        message, status = f"{error.name} is not installed; install Seisdial's [centre] extra", 2
    except UnicodeEncodeError as error:  # as of a file that is named in the settings
        words = printable(error.object.encode(errors="replace").decode(), 80)
        message, status = f"this locale cannot spell {words!r}; set LC_ALL=C.UTF-8", 1
    except KeyboardInterrupt:
        message, status = "interrupted", 1
    print(f"{program}: {message}", file=sys.stderr)
    return status


def argument(parse: Callable[[str], T]) -> Callable[[str], T]:
    """Adapt one of our parsers for argparse's `type=`, keeping its message."""

    def convert(text: str) -> T:
        try:
            return parse(text)
        except (SeisdialError, ValueError) as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Plain columns that never wrap or cut, so that `grep` and `awk` can read them."""
    lines = [header, *(["-" if cell in (None, "") else str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())


def add_action(actions: Any, name: str, about: str) -> argparse.ArgumentParser:
    """A command's own subcommand, which both the list and its own help describe."""
    parser: argparse.ArgumentParser = actions.add_parser(name, help=about, description=about)
    return parser


def add_formats(parser: argparse.ArgumentParser, formats: Sequence[str], about: str) -> None:
    """The first is the default. `--json` is here too, since the other listings have it."""
    parser.add_argument("--format", type=str.lower, choices=formats, default=formats[0], help=about)
    parser.add_argument(
        "--json", dest="format", action="store_const", const="json", help="as --format json"
    )


def add_window(parser: argparse.ArgumentParser) -> None:
    for flag, meaning in (("--start", "first instant"), ("--end", "end, itself left out")):
        about = f"the window's {meaning}: ISO 8601, UTC unless it has an offset"
        parser.add_argument(flag, required=True, type=argument(parse_time), metavar="T", help=about)


def add_streams(parser: argparse.ArgumentParser) -> None:
    about = "NET.STA.LOC.CHA with * and ?, several with commas: 'BK.*.BH?' (default: all)"
    parser.add_argument("--streams", default="*", metavar="GLOB", help=about)


def add_port_options(parser: argparse.ArgumentParser) -> None:
    """Each is None unless given."""
    parser.add_argument("--port", metavar="URL", help="a serial device or a pyserial URL")
    parser.add_argument("--baud", type=argument(_baud), metavar="N", help="the port's speed")
    parser.add_argument("--direct", action="store_true", default=None, help="a cable, no modem")
    parser.add_argument(
        "--path", choices=("8bit", "xonxoff", "7bit"), help="what the line carries unharmed"
    )


def add_listen_option(
    parser: argparse.ArgumentParser, flag: str = "--listen", what: str = "take calls over TCP"
) -> None:
    def address(text: str) -> str:
        from protocol.host.tcp import checked_address

        return checked_address(text)

    about = f"{what}; a port alone is for this computer only"
    parser.add_argument(flag, type=argument(address), metavar="HOST:PORT", help=about)


def window_of(args: argparse.Namespace) -> Span:
    return window(args.start, args.end)


def on_termination(stop: Callable[[], None]) -> None:
    """Call `stop` on Ctrl-C, SIGTERM and SIGHUP, in place of dying."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: stop())


def _write_any_letter() -> None:
    """Files and pipes get UTF-8 in any locale. A terminal keeps its code page, if it has one."""
    for stream in (sys.stdout, sys.stderr):
        if not isinstance(stream, io.TextIOWrapper):
            continue
        encoding = codecs.lookup(stream.encoding).name
        is_chosen = stream.isatty() or "PYTHONIOENCODING" in os.environ
        if is_chosen and encoding not in ("ascii", "utf-8"):
            stream.reconfigure(errors="backslashreplace")
        elif encoding != "utf-8" or stream.errors == "strict":
            # The name of a file goes out as the bytes that it came in.
            stream.reconfigure(encoding="utf-8", errors="surrogateescape")


def _as_typed(value: Any) -> Any:
    """An argument that the locale could not decode is UTF-8. A file's name must stay as it is."""
    if type(value) in (list, tuple):
        return type(value)(map(_as_typed, value))
    if isinstance(value, str) and not (value.isprintable() or os.path.lexists(value)):
        with suppress(UnicodeError):
            return value.encode(errors="surrogateescape").decode()
    return value


def _baud(text: str) -> int:
    if not (text.isdecimal() and SLOWEST_BAUD <= int(text) <= FASTEST_BAUD):
        raise ValueError(f"{text!r} is not a speed; give bits a second, such as 9600")
    return int(text)


def _parser(program: str, about: str, commands: dict[str, Command], has_home: bool) -> _Parser:
    parser = _Parser(prog=program, description=about)
    parser.add_argument("-V", "--version", action=_Version, nargs=0, help="show the version")
    parser.add_argument("-v", "--verbose", action="store_true", help="log every step")
    if has_home:
        parser.add_argument(
            "-C",
            dest="home",
            type=Path,
            default=Path(os.environ.get("SEISDIAL_HOME", ".")),
            metavar="DIR",
            help="the agent's home (default: $SEISDIAL_HOME, else the current folder)",
        )
    choices = parser.add_subparsers(
        dest="command", required=True, metavar="COMMAND", parser_class=_CommandParser
    )
    for name, command in commands.items():
        text = command.__doc__ or ""
        choices.add_parser(name, help=text.split("\n")[0], description=text).command = command
    return parser
