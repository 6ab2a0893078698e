"""Compute a model's library of Green's functions now, and not at the first earthquake."""

import argparse

from centre_agent.cli.mt import add_model, progress_bar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model(parser)


def run(args: argparse.Namespace) -> int:
    from centre_agent.home import Home
    from centre_agent.tensor.greens import Sampling
    from centre_agent.tensor.library import DEPTHS, DISTANCES
    from centre_agent.tensor.solving import library_of

    with Home(args.home) as home:
        library = library_of(home, args.model, progress_bar)
        size = sum(traces.nbytes for traces in library.load(DEPTHS, DISTANCES, Sampling()))
    print(
        f"{library.folder}: {len(DEPTHS)} depths, {len(DISTANCES)} distances, {size / 1e6:.0f} MB"
    )
    return 0
