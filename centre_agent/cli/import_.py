"""Take in miniSEED, SAC, StationXML and station tables.

Files are known by their content, and importing one again changes nothing.
The exit status is 1 if any file, or any part of one, was not imported.
"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from protocol.errors import FormatError

if TYPE_CHECKING:
    from centre_agent.home import Home

_PROBLEMS_SHOWN = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="a file, or - for standard input")


def run(args: argparse.Namespace) -> int:
    from centre_agent.home import Home

    with Home(args.home) as home:
        whole = [_import_file(name, home) for name in args.files]
        home.archive.tidy()
    return 0 if all(whole) else 1


def _import_file(name: str, home: Home) -> bool:
    """Print one line of result. A fault of the home, such as a full disk, ends the command."""
    from centre_agent.store.importing import import_data

    label = "standard input" if name == "-" else name
    try:
        imported = import_data(_read(name), home.archive, home.inventory)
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


def _read(name: str) -> bytes:
    try:
        return sys.stdin.buffer.read() if name == "-" else Path(name).read_bytes()
    except IsADirectoryError:
        raise FormatError("a folder; name the files in it") from None
    except OSError as error:
        raise FormatError(error.strerror) from None
