"""Take in waveforms, station metadata, bulletins, picks, models and mail.

Files are known by their content, and importing one again changes nothing. Folders are searched, and
gzip, bzip2, xz, zip and tar are unpacked. The exit status is 1 if any file, or any part of one, was
not imported.
"""

from __future__ import annotations

import argparse
import os
import re
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from centre_agent.cli.merges import user_name
from centre_agent.earth.zones import checked_zone
from centre_agent.formats.input_file import InputFile, UnreadError
from centre_agent.formats.options import ImportOptions
from protocol.errors import FormatError, SeisdialError, describe_error
from protocol.host.cli import argument
from protocol.times import LIMIT, parse_time

if TYPE_CHECKING:
    from centre_agent.feeds.importer import Importer
    from centre_agent.home import Home
    from centre_agent.store.imported import Imported
    from centre_agent.store.win_files import Beside
    from protocol.streams import StreamId


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="a file, a folder, or - for standard input"
    )
    parser.add_argument(
        "--timezone",
        type=argument(checked_zone),
        metavar="ZONE",
        help="of times that name none (default: JST for WIN and text bulletins, else UTC)",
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
        help="of stations that name none; for WIN, whose channel numbers these are",
    )
    parser.add_argument(
        "--station",
        type=argument(_station),
        metavar="STA",
        help="of traces that name none, as in SEG-Y",
    )
    parser.add_argument(
        "--since",
        type=argument(parse_time),
        default=-LIMIT,
        metavar="T",
        help="from when station metadata without dates hold, as after a move or a swap",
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
    from centre_agent.home import Home

    try:
        with Home(args.home) as home:
            is_whole, touched = _import_all(home, args)
            if args.dry_run:
                print("dry run: nothing was stored")
            else:
                for station in {stream.station_code for stream in touched}:
                    home.archive.tidy(f"{station}.*")
                _cut_events(home)
    except (OSError, SeisdialError) as error:
        if not args.delivery:
            raise
        print(f"seisdial-centre: {describe_error(error)}", file=sys.stderr)
        return os.EX_TEMPFAIL
    return 0 if is_whole or args.delivery else 1


def _network(text: str) -> str:
    from centre_agent.config.win import checked_network

    return checked_network(text)


def _station(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9]{1,5}", text.strip()):
        raise ValueError(f"{text!r} is not a station code of at most five letters or digits")
    return text.strip().upper()


def _column(text: str) -> tuple[str, str]:
    heading, equals, meaning = text.rpartition("=")
    if not (equals and meaning.strip()):
        raise ValueError("write it like 'Lat (S)=latitude'")
    return heading.strip(), meaning.strip()


def _import_all(home: Home, args: argparse.Namespace) -> tuple[bool, set[StreamId]]:
    """Whether all was taken, and its streams. A fault of the home, such as a full disk, ends it."""
    from centre_agent.cli._import_report import Report, progress_bar
    from centre_agent.feeds.folders import Walk, without_companions
    from centre_agent.feeds.importer import read_beside

    importer = _importer(home, args)
    table = read_beside(args.channel_table) if args.channel_table else None
    files = without_companions([_named(name) for name in args.files])
    is_whole, touched = True, set["StreamId"]()
    with progress_bar() as bar:

        def show(before: int, label: str, done: float) -> None:
            bar(label, (before + done) / len(files))

        for number, file in enumerate(files):
            walk = Walk(importer, table, partial(show, number))
            report = Report(file.label, is_verbose=args.verbose, dry_run=args.dry_run)
            for outcome in walk.outcomes(file):
                # A mail that was not read is not safe, so its server must keep it.
                if args.delivery and isinstance(outcome.result, UnreadError):
                    raise SeisdialError(f"{outcome.label}: {outcome.result}")
                report.add(outcome)
            report.close(walk)
            is_whole &= report.is_whole
            touched |= report.streams
    return is_whole, touched


def take_file(home: Home, args: argparse.Namespace, table: Beside | None, name: str) -> Imported:
    """Import one file without a word. Of a folder or an archive, the result is the last file's."""
    from centre_agent.feeds.folders import Walk

    *_, (_, result) = Walk(_importer(home, args), table).outcomes(_named(name))
    if isinstance(result, FormatError):
        raise result
    return result


def _importer(home: Home, args: argparse.Namespace) -> Importer:
    from centre_agent.feeds.importer import Importer

    options = ImportOptions(
        args.timezone,
        args.network,
        None if args.since == -LIMIT else args.since,
        tuple(getattr(args, "column", ())),
        getattr(args, "replace", False),
        getattr(args, "dry_run", False),
        getattr(args, "station", None),
    )
    win = home.win_files(args.timezone, args.network)
    return Importer(home, win, args.timezone, args.since, user_name(), options)


def _named(name: str) -> InputFile:
    return InputFile.piped() if name == "-" else InputFile.on_disk(Path(name), name)


def _cut_events(home: Home) -> None:
    """The waveforms of those that only others found, in case `run` is not there to do it."""
    from centre_agent.events.folders import CUT, cut_event

    chores = home.chores(CUT, partial(cut_event, home))
    if chores.is_due():
        with home.presence.kept():
            while chores.do_next():
                pass
