"""Read the feeds, call and answer stations, relay, serve and send mail, until interrupted."""

import argparse
import threading

from protocol.host.cli import add_listen_option, on_termination
from protocol.host.files import claimed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_listen_option(parser)
    add_listen_option(parser, "--http", "serve the web site, the console and FDSN")
    add_listen_option(parser, "--seedlink", "serve SeedLink")


def run(args: argparse.Namespace) -> int:
    from centre_agent.home import Home
    from centre_agent.service.running import Addresses, serve

    stopped = threading.Event()
    on_termination(stopped.set)
    with Home(args.home) as home, claimed(home.running, f"run is already running in {home.path}"):
        settings = home.settings
        if settings.mail:
            settings.mail.secret(home.path)  # or the first alert would be what finds it missing
        addresses = Addresses(
            args.listen or settings.listen,
            args.http or settings.http.listen,
            args.seedlink or settings.seedlink.listen,
        )
        serve(home, addresses, stopped)
    return 0
