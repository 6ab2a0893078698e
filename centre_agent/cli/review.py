"""Accept or reject an event, or say what type it is. `merges --undo` takes it back."""

import argparse

from centre_agent.cli.merges import user_name
from protocol.errors import UsageError

_ACTIONS = {
    "accept": "its solution; of an accepted event that has news, the new one",
    "keep": "the solution that was accepted before the news came",
    "reject": "withdraw it, whatever is reported later",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("event", metavar="EVENT")
    verdicts = parser.add_mutually_exclusive_group()
    for name, about in _ACTIONS.items():
        verdicts.add_argument(
            f"--{name}", dest="verdict", action="store_const", const=name, default="", help=about
        )
    parser.add_argument("--type", default="", help='such as "quarry blast" or "duplicate"')
    about = "that you looked at, from `event --history`; it is refused if others have come between"
    parser.add_argument("--revision", type=int, metavar="N", help=about)
    parser.add_argument("--author", metavar="NAME", help="default: your login name")


def run(args: argparse.Namespace) -> int:
    from sqlalchemy.orm import Session

    from centre_agent.events.review import Review
    from centre_agent.events.writer import CatalogueWriter
    from centre_agent.home import Home
    from centre_agent.store import catalogue

    if not (args.verdict or args.type):
        raise UsageError("give --accept, --keep, --reject or --type")
    with Home(args.home) as home:
        with Session(home.engine) as session:
            event, name, _ = catalogue.required(session, args.event)
        author = args.author or user_name()
        review = Review(event, args.revision, args.verdict, event_type=args.type, author=author)
        outcome = CatalogueWriter(home).submit(review)
    record = catalogue.as_record(outcome.events[event])
    state = ", ".join(filter(None, [record["type"], record["review"]]))
    fate = f"merge {outcome.numbers[0]}" if outcome.numbers else "nothing new"
    print(f"{name}: {state}; {fate}")
    return 0
