"""Show each station's last call, and what the archive holds."""

import argparse
import json
from typing import TYPE_CHECKING, Any

from protocol.host.cli import print_table
from protocol.spans import ALL_TIME
from protocol.times import format_time, whole_second

if TYPE_CHECKING:
    from centre_agent.home import Home


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="for programs")


def run(args: argparse.Namespace) -> int:
    from centre_agent.home import Home

    with Home(args.home) as home:
        stations, streams = _stations(home), _streams(home)
    if args.json:
        print(json.dumps({"stations": stations, "streams": streams}, indent=2))
        return 0
    for rows, header, none in (
        (stations, ("Station", "Calls", "Line s", "Last call", "Outcome"), "No stations yet."),
        (streams, ("Stream", "From", "To", "Gaps"), "The archive is empty."),
    ):
        if rows:
            print_table(header, (list(row.values()) for row in rows))
        else:
            print(none)
        print(end="\n" * (rows is stations))
    return 0


def _stations(home: "Home") -> list[dict[str, Any]]:
    from sqlalchemy import func, select
    from sqlalchemy.orm import Session

    from centre_agent.dialup.call import directory
    from centre_agent.store.schema import Call

    rows = []
    with Session(home.engine) as session:
        for entry in directory(home).entries():
            mine = Call.station == entry.station
            totals = select(func.count(), func.sum(Call.seconds)).where(mine)
            calls, seconds = session.execute(totals).one()
            last = session.scalar(select(Call).where(mine).order_by(Call.id.desc()).limit(1))
            rows.append(
                {
                    "station": entry.station,
                    "calls": calls,
                    "line_seconds": round(seconds or 0, 1),
                    "last_call": last and format_time(whole_second(last.started)),
                    "outcome": last and last.outcome,
                }
            )
    return rows


def _streams(home: "Home") -> list[dict[str, Any]]:
    return [
        {
            "stream": str(stream),
            "start": format_time(held.extent.start),
            "end": format_time(held.extent.end),
            "gaps": len(held) - 1,
        }
        for stream in home.archive.streams()
        if (held := home.archive.coverage(stream, ALL_TIME))
    ]
