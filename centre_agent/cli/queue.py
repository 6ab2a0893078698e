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
from protocol.host.cli import add_window, argument, print_table, window_of
from protocol.streams import checked_globs, parse_station
from protocol.text import counted
from protocol.times import DAY, LIMIT, format_time, whole_second

if TYPE_CHECKING:
    from sqlalchemy import ColumnElement
    from sqlalchemy.orm import Session

    from centre_agent.home import Home
    from centre_agent.store.schema import Job, Turn

_STATES = ("waiting", "due", "running", "done", "empty", "expired", "failed", "cancelled")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="for programs")
    parser.add_argument("--all", action="store_true", help="also what has ended within 30 days")
    parser.set_defaults(act=_list, ids=[])
    actions = parser.add_subparsers(metavar="ACTION")
    add = actions.add_parser("add", help="have run fetch a window")
    calling.add_station(add)
    add_window(add)
    add.add_argument("--channels", type=argument(checked_globs), default="*", metavar="GLOB")
    add.add_argument(
        "--priority", type=int, choices=range(101), default=50, metavar="N", help="0 to 100"
    )
    add.set_defaults(act=_add)
    _add_filters(parser, None)
    for name, act, about in (("retry", _retry, "do jobs again"), ("cancel", _cancel, "drop jobs")):
        action = actions.add_parser(name, help=about)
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
    parser.add_argument(
        "--kind",
        default=default,
        help="fetch, which is the default; or mail, webhook, sac, trigger, cut, tensor",
    )


def _job_id(text: str) -> int:
    if not (text.isdecimal() and len(text) < 18):
        raise ValueError(f"{text!r} is not a job's number")
    return int(text)


def _chosen(args: argparse.Namespace) -> ColumnElement[bool]:
    from centre_agent.store.schema import Job

    which = Job.id.in_(args.ids) if args.ids else Job.kind == (args.kind or "fetch")
    if args.station:
        which &= Job.station == args.station
    if args.state and args.act is not _list:
        which &= Job.state == args.state
    return which


def _list(home: Home, args: argparse.Namespace) -> None:
    from sqlalchemy import select
    from sqlalchemy.orm import Session

    from centre_agent.store.schema import Job, Turn

    query = select(Job, Turn).outerjoin(Turn, Turn.station == Job.station).where(_chosen(args))
    if not (args.all or args.state):
        is_recent = Job.ended.is_(None) | (Job.ended > home.clock() - DAY)
        query = query.where(is_recent | (Job.state == "failed"))
    with Session(home.engine) as session:
        found = session.execute(query.order_by(Job.start, Job.station, Job.id))
        rows = [_record(job, turn, home.clock()) for job, turn in found]
    rows = [row for row in rows if args.state in (None, row["state"])]
    if args.json:
        print(json.dumps(rows, indent=2))
    elif not rows:
        print("There is no such job." if args.state or args.station else "The queue is empty.")
    else:
        shown = ["id", "station", "start", "end", "channels", "priority"]
        shown = [*(shown if rows[0]["station"] else shown[:1]), "state", "tries", "for", "note"]
        print_table([name.capitalize() for name in shown], ([r[n] for n in shown] for r in rows))


def _record(job: Job, turn: Turn | None, now: int) -> dict[str, Any]:
    state, due, note = job.state, job.due, job.note
    if turn and job.ended is None and job.due <= now:
        state, due = "running" if turn.worker else "due", max(due, turn.not_before)
        note = "" if turn.worker else turn.note or note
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
    from centre_agent.store import jobs
    from centre_agent.store.schema import Job

    Directory(home).find(args.station)
    want = queue.Want(
        args.station,
        window_of(args),
        "operator",
        args.channels,
        args.priority,
        None,
        {"insist": True},
    )
    with jobs.writing(home.engine) as session:
        if not queue.add(home, session, [want]):
            jobs.change(session, Job.key == want.key, priority=want.priority)
            queue.retry(home, session, Job.key == want.key)
    print(f"{args.station}: queued {want.window}")


def _retry(home: Home, args: argparse.Namespace) -> None:
    from centre_agent.dialup import queue

    if not (args.ids or args.state):
        args.state = "failed"
    _change(home, "queued again", lambda session: queue.retry(home, session, _chosen(args)))


def _cancel(home: Home, args: argparse.Namespace) -> None:
    from centre_agent.dialup import queue

    if not (args.ids or args.state or args.station):
        raise UsageError("name the jobs to cancel, by their ids or with --state or --station")
    note = queue.BY_OPERATOR
    _change(home, "cancelled", lambda session: queue.cancel(home, session, _chosen(args), note))


def _change(home: Home, done: str, change: Callable[[Session], list[int]]) -> None:
    from centre_agent.store import jobs

    with jobs.writing(home.engine) as session:
        count = len(change(session))
    if not count:
        raise SeisdialError(f"there is no such job that can be {done}; see queue --all")
    print(counted(count, "job"), done)
