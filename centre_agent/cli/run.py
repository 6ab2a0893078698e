"""Read the feeds, call and answer stations and send mail, until interrupted."""

import argparse
import threading

from protocol.host.cli import add_listen_option, claimed, on_termination


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_listen_option(parser)


def run(args: argparse.Namespace) -> int:
    from centre_agent.home import Home
    from centre_agent.service import serve

    stopped = threading.Event()
    on_termination(stopped.set)
    with Home(args.home) as home, claimed(home.running, f"run is already running in {home.path}"):
        serve(home, args.listen or home.settings.listen, stopped)
    return 0
