"""Run the live pipeline over the archive: trigger, pick, associate and locate.

What it finds goes into the catalogue and through the rules. Running it again adds nothing twice.
"""

import argparse
import sys

from centre_agent.cli.locate import add_model, model_of, print_quakes
from centre_agent.cli.merges import user_name
from protocol.errors import SeisdialError
from protocol.host.cli import add_window
from protocol.spans import window
from protocol.text import counted


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_window(parser)
    add_model(parser)


def run(args: argparse.Namespace) -> int:
    from rich.console import Console
    from rich.progress import Progress

    from centre_agent.events.folders import watched_streams
    from centre_agent.events.relocation import Relocator
    from centre_agent.home import Home
    from centre_agent.watch.replay import detect

    span, model, console = window(args.start, args.end), model_of(args), Console(stderr=True)
    with Home(args.home) as home:
        relocator, quakes, count = Relocator(home, model), [], 0
        stations = {stream.station_code for stream in watched_streams(home, span)}
        if not stations:
            raise SeisdialError(f"the archive has no channel to trigger on from {span}")
        if unplaced := sorted(s for s in stations if s not in relocator.names.sites):
            print(
                f"{counted(len(unplaced), 'station')} without coordinates can trigger but not "
                f"locate, such as {unplaced[0]}; import a station table or StationXML",
                file=sys.stderr,
            )
        with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
            task = progress.add_task("Detecting", total=span.length)
            for trigger, found in detect(relocator, span, user_name()):
                progress.update(task, completed=trigger.off - span.start)
                quakes += found
                count += 1
    print_quakes(quakes)
    print(f"{counted(count, 'trigger')}, {counted(len(quakes), 'event')}", file=sys.stderr)
    return 0
