"""Show how much of each stream the archive holds, or list its gaps.

Without a window, each stream is judged from its first sample to its last.
"""

import argparse
import json
from itertools import groupby
from typing import Any, NamedTuple

from protocol.host.cli import add_streams, argument, print_table
from protocol.spans import Span, SpanSet, window
from protocol.times import LIMIT, SECOND, format_time, parse_time


class _Fault(NamedTuple):
    kind: str  # "gap" or "overlap"
    span: Span

    def as_row(self) -> dict[str, Any]:
        return {"kind": self.kind, **_times(self.span), "seconds": self.span.length / SECOND}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_streams(parser)
    for flag in ("--start", "--end"):
        parser.add_argument(flag, type=argument(parse_time), metavar="T")
    parser.add_argument("--gaps", action="store_true", help="list each gap and overlap")
    parser.add_argument(
        "--longer-than", type=float, default=0, metavar="S", help="leave out shorter ones"
    )
    parser.add_argument("--json", action="store_true", help="for programs")


def run(args: argparse.Namespace) -> int:
    from centre_agent.home import Home

    asked = window(
        -LIMIT if args.start is None else args.start, LIMIT if args.end is None else args.end
    )
    rows: list[dict[str, Any]] = []
    with Home(args.home) as home:
        streams = [s for s in home.archive.index.extents() if s.matches(args.streams)]
        found = groupby(home.archive.index.holdings(streams, asked), lambda held: held.stream)
        holdings = {stream: list(own) for stream, own in found}
    for stream in streams:
        own = holdings.get(stream, [])
        spans = sorted(span for held in own for span in held.spans)
        if not spans and None in (args.start, args.end):
            continue
        judged = Span(
            spans[0].start if args.start is None else args.start,
            max(span.end for span in spans) if args.end is None else args.end,
        )
        period = round(SECOND / min((held.rate for held in own), default=SECOND))
        faults = _faults(spans, judged, period)
        long = [fault for fault in faults if fault.span.length > args.longer_than * SECOND]
        if args.gaps:
            rows += [{"stream": str(stream), **fault.as_row()} for fault in long]
        else:
            rows.append({"stream": str(stream), **_summary(judged, faults, long)})
    if args.json:
        print(json.dumps(rows, indent=2))
    elif rows:
        print_table([name.capitalize() for name in rows[0]], (list(row.values()) for row in rows))
    else:
        print("No gaps." if args.gaps and holdings else "The archive's index has no such samples.")
    return 0


def _summary(judged: Span, faults: list[_Fault], long: list[_Fault]) -> dict[str, Any]:
    """All gaps lower the percentage, which is rounded down so that 100 means all."""
    lacking = sum(span.length for kind, span in faults if kind == "gap")
    percent = 100_000 * (judged.length - lacking) // judged.length / 1000
    kinds = [fault.kind for fault in long]
    counts = {"gaps": kinds.count("gap"), "overlaps": kinds.count("overlap")}
    return {**_times(judged), "percent": percent, **counts}


def _times(span: Span) -> dict[str, str]:
    return {"start": format_time(span.start), "end": format_time(span.end)}


def _faults(spans: list[Span], judged: Span, period: int) -> list[_Fault]:
    held, overlaps = SpanSet(), SpanSet()
    for span in spans:
        overlaps |= held.within(span)
        held.add(span, period // 2)
    # A window may open just after a sample.
    found = [
        _Fault("gap", gap)
        for gap in held.gaps(judged)
        if gap.length >= (period if gap.start == judged.start else period // 2)
    ]
    found += [_Fault("overlap", span) for span in overlaps if span.length > period // 2]
    return sorted(found, key=lambda fault: fault.span)
