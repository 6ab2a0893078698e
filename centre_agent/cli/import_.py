"""Take in waveforms, station metadata, bulletins and mail.

Files are known by their content, and importing one again changes nothing.
The exit status is 1 if any file, or any part of one, was not imported.
"""

from __future__ import annotations

import argparse
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from protocol.errors import FormatError, SeisdialError
from protocol.host.cli import argument, describe_error

if TYPE_CHECKING:
    from centre_agent.bulletins.intake import Intake
    from centre_agent.store.importing import Imported

_PROBLEMS_SHOWN = 3
_UNKNOWN = (
    "not miniSEED, binary SAC, StationXML, QuakeML, EARTHQUAKE INFORMATION text, mail, "
    "or a table with the headings latitude, longitude and station or time"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    from centre_agent.earth.zones import checked_zone

    parser.add_argument("files", nargs="+", metavar="FILE", help="a file, or - for standard input")
    parser.add_argument(
        "--timezone",
        type=argument(checked_zone),
        metavar="ZONE",
        help="of times that name none (default: JST for text bulletins, UTC for tables)",
    )
    parser.add_argument(
        "--delivery",
        action="store_true",
        help="for a mail server's pipe: exit with 0 once the mail is safe, else 75 to get it again",
    )


def run(args: argparse.Namespace) -> int:
    from centre_agent.bulletins.intake import Intake
    from centre_agent.home import Home

    try:
        with Home(args.home) as home:
            whole = [_import_file(name, Intake(home, args.timezone)) for name in args.files]
            home.archive.tidy()
    except (OSError, SeisdialError) as error:
        if not args.delivery:
            raise
        print(f"seisdial-centre: {describe_error(error)}", file=sys.stderr)
        return os.EX_TEMPFAIL
    return 0 if all(whole) or args.delivery else 1


def _import_file(name: str, intake: Intake) -> bool:
    """Print one line of result. A fault of the home, such as a full disk, ends the command."""
    label = "standard input" if name == "-" else name
    try:
        imported = _import(_read(name), name, intake)
    except FormatError as error:
        print(f"{label}: not imported: {error}", file=sys.stderr)
        return False
    if not imported.problems:
        print(f"{label}: {imported.summary}", flush=True)
        return True
    skipped = imported.problems[:_PROBLEMS_SHOWN]
    if more := len(imported.problems) - len(skipped):
        skipped.append(f"and {more} more")
    print(f"{label}: {imported.summary}; skipped {'; '.join(skipped)}", file=sys.stderr)
    return False


def _import(data: bytes, name: str, intake: Intake) -> Imported:
    from centre_agent.formats.letter import is_mail
    from centre_agent.store.importing import UnknownFormatError, import_data

    hint = "piped" if name == "-" else Path(name).name
    try:
        if not is_mail(data):
            return import_data(data, intake.home.archive, intake.home.inventory)
    except UnknownFormatError:
        pass
    try:
        return intake.take(data, hint)
    except UnknownFormatError:
        # A file stays where it is, but a pipe cannot be read again.
        raise (
            intake.reject(data, hint, _UNKNOWN) if name == "-" else FormatError(_UNKNOWN)
        ) from None


def _read(name: str) -> bytes:
    try:
        return sys.stdin.buffer.read() if name == "-" else Path(name).read_bytes()
    except IsADirectoryError:
        raise FormatError("a folder; name the files in it") from None
    except OSError as error:
        raise FormatError(error.strerror) from None
