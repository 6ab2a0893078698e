"""Show the windows that are to be fetched; or add, retry or cancel some.

It lists what is open or was given up, and what has ended within a day.
"""

from __future__ import annotations

import argparse
import json
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from centre_agent.cli import calling
from protocol.errors import SeisdialError, UsageError
from protocol.host.cli import add_action, add_window, argument, print_table, window_of
from protocol.streams import checked_globs, parse_station
from protocol.text import counted
from protocol.times import LIMIT, format_time, whole_second

if TYPE_CHECKING:
    from sqlalchemy import ColumnElement
    from sqlalchemy.orm import Session

    from centre_agent.home import Home
    from centre_agent.store.schema import Job

_STATES = ("waiting", "due", "running", "done", "empty", "expired", "failed", "cancelled")
_KINDS = ("fetch", "order", "mail", "webhook", "sac", "trigger", "cut", "tensor", "folder")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="for programs")
    parser.add_argument("--all", action="store_true", help="also what has ended within 30 days")
    parser.set_defaults(act=_list, ids=[])
    actions = parser.add_subparsers(metavar="ACTION")
    add = add_action(actions, "add", "have run fetch a window")
    calling.add_station(add)
    add_window(add)
    add.add_argument("--channels", type=argument(checked_globs), default="*", metavar="GLOB")
    about = "0 to 100, the highest first (default: 50)"
    add.add_argument("--priority", type=argument(_priority), default=50, metavar="N", help=about)
    add.set_defaults(act=_add)
    _add_filters(parser, None)
    for name, act, about in (("retry", _retry, "do jobs again"), ("cancel", _cancel, "drop jobs")):
        action = add_action(actions, name, about)
        action.add_argument("ids", nargs="*", type=argument(_job_id), metavar="ID")
        _add_filters(action, argparse.SUPPRESS)
        action.set_defaults(act=act)


def run(args: argparse.Namespace) -> int:
    from centre_agent.home import Home

    with Home(args.home) as home:
        args.act(home, args)
    return 0


def _add_filters(parser: argparse.ArgumentParser, default: str | None) -> None:
    station = argument(parse_station)
    parser.add_argument("--station", type=station, default=default, metavar="NET.STA")
    parser.add_argument("--state", choices=_STATES, default=default)
    parser.add_argument("--kind", choices=_KINDS, default=default, help="default: fetch")


def _priority(text: str) -> int:
    if not (text.isdecimal() and int(text) <= 100):
        raise ValueError(f"it must be from 0 to 100, not {text}")
    return int(text)


def _job_id(text: str) -> int:
    if not (text.isdecimal() and len(text) < 18):
        raise ValueError(f"{text!r} is not a job's number")
    return int(text)


def _chosen(home: Home, args: argparse.Namespace) -> ColumnElement[bool]:
    from centre_agent.dialup.listing import shown_state
    from centre_agent.store.schema import Job

    which = Job.id.in_(args.ids) if args.ids else Job.kind == (args.kind or "fetch")
    if args.station:
        which &= Job.station == args.station
    if args.state:
        which &= shown_state(home.clock()) == args.state
    return which


def _list(home: Home, args: argparse.Namespace) -> None:
    from centre_agent.dialup.directory import Directory
    from centre_agent.dialup.listing import is_current, listed_jobs
    from centre_agent.store.schema import Job

    which = _chosen(home, args)
    if not (args.all or args.state):
        which &= is_current(home.clock())
    rows = [_record(*each) for each in listed_jobs(home, which, Job.start, Job.station)]
    if args.station and not rows:  # only then, since a removed station's jobs may still be listed
        Directory(home).find(args.station)
    if args.json:
        print(json.dumps(rows, indent=2))
    elif not rows:
        print("There is no such job." if args.state or args.station else "The queue is empty.")
    else:
        of_window = ["station", "start", "end", "channels", "priority"]
        shown = ["id", *(of_window if rows[0]["station"] else []), "state", "tries", "for", "note"]
        print_table([name.capitalize() for name in shown], ([r[n] for n in shown] for r in rows))


def _record(job: Job, state: str, due: int, note: str) -> dict[str, Any]:
    return {
        "id": job.id,
        "station": job.station,
        "start": job.station and format_time(job.start),
        "end": job.station and format_time(job.end),
        "channels": job.station and job.channels,
        "priority": job.priority,
        "state": state,
        "tries": job.tries,
        "for": job.detail.get("reason", job.key),
        "note": note,
        "due": None if job.ended else format_time(whole_second(due)),
        "overwritten": format_time(whole_second(job.deadline)) if job.deadline < LIMIT else None,
    }


def _add(home: Home, args: argparse.Namespace) -> None:
    from centre_agent.dialup import queue
    from centre_agent.dialup.directory import Directory

    Directory(home).find(args.station)
    queue.insist(home, args.station, window_of(args), args.channels, args.priority)
    print(f"{args.station}: queued {window_of(args)}")


def _retry(home: Home, args: argparse.Namespace) -> None:
    from centre_agent.dialup import queue

    if not (args.ids or args.state):
        args.state = "failed"
    _change(home, "queued again", lambda session: queue.retry(home, session, _chosen(home, args)))


def _cancel(home: Home, args: argparse.Namespace) -> None:
    from centre_agent.dialup import queue

    if not (args.ids or args.state or args.station):
        raise UsageError("name the jobs to cancel, by their ids or with --state or --station")
    which, note = _chosen(home, args), queue.BY_OPERATOR
    _change(home, "cancelled", lambda session: queue.cancel(home, session, which, note))


def _change(home: Home, done: str, change: Callable[[Session], list[int]]) -> None:
    from centre_agent.store import jobs

    with jobs.writing(home.engine) as session:
        count = len(change(session))
    if not count:
        raise SeisdialError(f"there is no such job that can be {done}; see queue --all")
    print(counted(count, "job"), done)
