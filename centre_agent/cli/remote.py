"""The `station` actions that talk to the station: ask, log and set."""

import argparse
import json
import logging
import tomllib
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from centre_agent.cli import calling
from protocol.errors import CallError, SeisdialError
from protocol.host.cli import add_action, argument, print_table
from protocol.text import printable
from protocol.times import format_time

if TYPE_CHECKING:
    from centre_agent.dialup.manual import ManualCall
    from centre_agent.home import Home
    from protocol.messages import Request

log = logging.getLogger(__name__)

_SETTLE_SECONDS = 4.0  # for the station to restart its lines
_WIDEST = 1000  # characters of a line that the station sends


def add_actions(actions: "argparse._SubParsersAction[Any]") -> None:
    ask = add_action(actions, "ask", "get a station's status, clock, holdings and notices")
    ask.add_argument("--json", action="store_true", help="for programs")
    tail = add_action(actions, "log", "get the end of a station's log")
    tail.add_argument("-n", "--lines", type=int, default=30, metavar="N", help="(default: 30)")
    change = add_action(actions, "set", "change a station's settings; with none, confirm and show")
    change.add_argument(
        "--trial",
        type=int,
        default=600,
        metavar="S",
        help="seconds after which it undoes them unless they are confirmed (default: 600)",
    )
    for parser, act in ((ask, _ask), (tail, _log), (change, _set)):
        calling.add_station(parser)
        calling.add_options(parser)
        parser.set_defaults(act=partial(_visit, act))
    change.add_argument(
        "changes",
        nargs="*",
        type=argument(_change),
        metavar="NAME=VALUE",
        help="such as trigger.on=6; NAME= alone returns to the station's file",
    )


def _visit(
    act: Callable[["Home", "ManualCall", argparse.Namespace], None],
    home: "Home",
    args: argparse.Namespace,
) -> None:
    with calling.manual_call(home, args) as call:
        act(home, call, args)


def _change(text: str) -> tuple[str, Any]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals):
        raise ValueError(f"{text!r} is not a change; write NAME=VALUE")
    try:
        parsed = tomllib.loads(f"value = {value}")["value"]
        json.dumps(parsed)  # a TypeError for what TOML takes as a date
    except (tomllib.TOMLDecodeError, TypeError, RecursionError):
        return name, value or None  # bare words are text
    return name, parsed


def _answers(
    call: "ManualCall", args: argparse.Namespace, *asked: tuple["Request", type]
) -> list[Any]:
    from centre_agent.dialup.collector import PendingRequest

    errands = [PendingRequest(request) for request, _ in asked]
    call.run(errands, args.tries, args.wait)
    for errand, (_, kind) in zip(errands, asked, strict=True):
        if not isinstance(errand.answer, kind):
            raise SeisdialError(f"{args.station}: {getattr(errand.answer, 'reason', 'no answer')}")
    return [errand.answer for errand in errands]


def _ask(home: "Home", call: "ManualCall", args: argparse.Namespace) -> None:
    from centre_agent.dialup.calllog import as_json, last_call
    from centre_agent.dialup.handler import store_notices
    from centre_agent.dialup.queue import note_holdings
    from protocol.messages import AskHoldings, AskNotices, AskStatus, Holdings, Notices, Status

    asked = (AskStatus(), Status), (AskHoldings(), Holdings), (AskNotices(), Notices)
    status, holdings, news = _answers(call, args, *asked)
    store_notices(home, args.station, news.notices)
    note_holdings(home, args.station, holdings)
    report = as_json(status.report)
    if (logged := last_call(home, args.station)) and logged.clock_offset is not None:
        report["clock_offset"] = round(logged.clock_offset, 3)
        report["clock_uncertainty"] = round(logged.clock_uncertainty or 0, 3)
    held = [
        {"stream": str(stream), "rate": float(rate), "start": format_time(a), "end": format_time(b)}
        for stream, rate, spans, *_ in holdings.streams
        for a, b in spans
    ]
    if args.json:
        print(json.dumps(report | {"holdings": held}, indent=2))
        return
    for name, value in report.items():
        print(
            printable(f"{name}: {value if isinstance(value, str) else json.dumps(value)}", _WIDEST)
        )
    print()
    print_table(("Stream", "Hz", "From", "To"), (list(row.values()) for row in held))


def _log(home: "Home", call: "ManualCall", args: argparse.Namespace) -> None:
    from protocol.messages import AskLog, Log

    (answer,) = _answers(call, args, (AskLog(args.lines), Log))
    for line in answer.text.splitlines():
        print(printable(line, _WIDEST))


def _set(home: "Home", call: "ManualCall", args: argparse.Namespace) -> None:
    from protocol.messages import Configure, Status

    def configure(changes: dict[str, Any]) -> dict[str, Any]:
        return dict(_answers(call, args, (Configure(changes, args.trial), Status))[0].report)

    state = wanted = configure(dict(args.changes))
    if args.changes:
        log.info("%s is trying the change; a second call will confirm it", args.station)
    try:
        while args.changes and state.get("waiting"):
            call.pause(0 if call.by_order else _SETTLE_SECONDS)
            state = configure({})
    except CallError as error:
        raise CallError(
            f"{error}; the change is undone after {args.trial} s, unless station set confirms it"
        ) from None
    if state.get("changes") != wanted.get("changes"):
        raise SeisdialError(f"{args.station} has undone the change; allow a longer --trial")
    for name, value in state.get("changes", {}).items():
        print(printable(f"{name} = {json.dumps(value, default=repr)}", _WIDEST))
