"""Take in waveforms, station metadata, bulletins, picks, models and mail.

Files are known by their content, and importing one again changes nothing.
The exit status is 1 if any file, or any part of one, was not imported.
"""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from centre_agent.cli.merges import user_name
from centre_agent.earth.zones import checked_zone
from centre_agent.formats.options import ImportOptions
from protocol.errors import FormatError, SeisdialError, describe_error
from protocol.host.cli import argument
from protocol.host.reading import MOST_WAVEFORM_BYTES, read_file, read_stream
from protocol.text import MOST_BYTES, guessed_code_page
from protocol.times import LIMIT, parse_time

if TYPE_CHECKING:
    from centre_agent.home import Home
    from centre_agent.store.imported import Imported
    from centre_agent.store.win_files import Beside
    from protocol.streams import StreamId

_PROBLEMS_SHOWN = 10
_MARKERS = ("BUSY", "COUNT", "LATEST", "MAX", "OLDEST")  # of wdisk and events


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="a file, or - for standard input")
    parser.add_argument(
        "--timezone",
        type=argument(checked_zone),
        metavar="ZONE",
        help="of times that name none (default: JST for WIN and text bulletins, UTC for tables)",
    )
    parser.add_argument(
        "--channel-table",
        type=Path,
        metavar="F",
        help="for WIN files (default: FILE.ch, else the tables imported)",
    )
    parser.add_argument(
        "--network",
        type=argument(_network),
        metavar="NET",
        help="the organisation whose WIN channel numbers these are",
    )
    parser.add_argument(
        "--since",
        type=argument(parse_time),
        default=-LIMIT,
        metavar="T",
        help="from when a channel table holds (default: always)",
    )
    parser.add_argument(
        "--column",
        type=argument(_column),
        action="append",
        default=[],
        metavar="HEADING=MEANING",
        help="what a table's column is; may be repeated",
    )
    parser.add_argument(
        "--replace", action="store_true", help="let metadata overwrite the inventory's history"
    )
    parser.add_argument("--dry-run", action="store_true", help="say what is read; store nothing")
    parser.add_argument(
        "--delivery",
        action="store_true",
        help="for a mail server's pipe: exit with 0 once the mail is safe, else 75 to get it again",
    )


def run(args: argparse.Namespace) -> int:
    from centre_agent.feeds.importer import read_beside
    from centre_agent.home import Home

    try:
        with Home(args.home) as home:
            table = read_beside(args.channel_table) if args.channel_table else None
            touched: set[StreamId] = set()
            whole = [
                _import_file(name, partial(take_file, home, args, table, name), touched)
                for name in _without_companions(args.files)
            ]
            for station in {stream.station_code for stream in touched}:
                home.archive.tidy(f"{station}.*")
            _cut_events(home)
    except (OSError, SeisdialError) as error:
        if not args.delivery:
            raise
        print(f"seisdial-centre: {describe_error(error)}", file=sys.stderr)
        return os.EX_TEMPFAIL
    return 0 if all(whole) or args.delivery else 1


def _network(text: str) -> str:
    from centre_agent.config.win import checked_network

    return checked_network(text)


def _column(text: str) -> tuple[str, str]:
    heading, equals, meaning = text.rpartition("=")
    if not (equals and meaning.strip()):
        raise ValueError("write it like 'Lat (S)=latitude'")
    return heading.strip(), meaning.strip()


def _without_companions(names: list[str]) -> list[str]:
    """Leave out what a glob sweeps up beside WIN files.

    Taken alone, an old file's own table would replace today's for all time.
    """
    waveforms = {Path(name) for name in names if _is_win(Path(name))}
    folders = {path.parent for path in waveforms}

    def is_companion(path: Path) -> bool:
        if path.suffix == ".ch":
            return path.with_suffix("") in waveforms
        return path.name in _MARKERS and path.parent in folders and path not in waveforms

    return [name for name in names if not is_companion(Path(name))]


def _is_win(path: Path) -> bool:
    from centre_agent.formats.win import HEAD_BYTES, win_form

    with suppress(OSError):
        if path.is_file():  # a pipe can be read only once
            with path.open("rb") as file:
                return win_form(file.read(HEAD_BYTES)) is not None
    return False


def _import_file(name: str, take: Callable[[], Imported], touched: set[StreamId]) -> bool:
    """Print one line of result. A fault of the home, such as a full disk, ends the command."""
    label = "standard input" if name == "-" else name
    try:
        imported = take()
    except FormatError as error:
        print(f"{label}: not imported: {error}", file=sys.stderr)
        return False
    touched |= imported.streams
    summary = "; ".join([imported.summary, *imported.remarks])
    details = "".join(f"\n  {line}" for line in imported.details)
    if not imported.problems:
        print(f"{label}: {summary}{details}", flush=True)
        return True
    skipped = imported.problems[:_PROBLEMS_SHOWN]
    if more := len(imported.problems) - len(skipped):
        skipped.append(f"and {more} more")
    print(f"{label}: {summary}; skipped {'; '.join(skipped)}{details}", file=sys.stderr)
    return False


def take_file(home: Home, args: argparse.Namespace, table: Beside | None, name: str) -> Imported:
    from centre_agent.feeds.importer import Importer

    try:
        data = _read(name)
    except FormatError as error:
        # A mail that was not read is not safe, so its server must keep it.
        raise SeisdialError(f"{name}: {error}") if args.delivery else error from None
    win = home.win_files(args.timezone, args.network)
    options = ImportOptions(
        args.timezone,
        args.network,
        None if args.since == -LIMIT else args.since,
        tuple(getattr(args, "column", ())),
        getattr(args, "replace", False),
        getattr(args, "dry_run", False),
    )
    importer = Importer(home, win, args.timezone, args.since, user_name(), options)
    imported = importer.take(data, None if name == "-" else Path(name), table)
    if code_page := guessed_code_page(data):
        return replace(imported, summary=f"{imported.summary}; read as {code_page}")
    return imported


def _cut_events(home: Home) -> None:
    """The waveforms of those that only others found, in case `run` is not there to do it."""
    from centre_agent.events.folders import CUT, cut_event

    chores = home.chores(CUT, partial(cut_event, home))
    if chores.is_due():
        with home.presence.kept():
            while chores.do_next():
                pass


def _most_bytes(head: bytes) -> int:
    from centre_agent.formats.sac import is_sac
    from centre_agent.formats.win import win_form
    from protocol.mseed import has_record

    is_waveform = has_record(head) or is_sac(head) or win_form(head) is not None
    return MOST_WAVEFORM_BYTES if is_waveform else MOST_BYTES


def _read(name: str) -> bytes:
    try:
        return (
            read_stream(sys.stdin.buffer, _most_bytes)
            if name == "-"
            else read_file(Path(name), _most_bytes)
        )
    except IsADirectoryError:
        raise FormatError("a folder; name the files in it") from None
    except OSError as error:
        raise FormatError(error.strerror) from None
