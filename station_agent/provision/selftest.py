"""Run on the card, before new software takes the place of the old: does it work here?"""

import sys
from importlib import import_module
from pathlib import Path
from pkgutil import walk_packages

import numpy as np

import station_agent
from native import codec
from protocol.errors import SeisdialError
from station_agent.feeds import make_inputs
from station_agent.home import Home


def check_sources(home: Home) -> None:
    make_inputs(home.settings, home.path)


def main(home: Path) -> None:
    import_module("pymseed")
    for module in walk_packages(station_agent.__path__, "station_agent."):
        if not module.name.endswith(".__main__") and ".provision" not in module.name:
            import_module(module.name)
    samples = np.arange(1000, dtype=np.int32) ** 3
    if not np.array_equal(codec.decode(*codec.encode(samples)), samples):
        sys.exit("The codec does not work on this machine.")
    try:
        check_sources(Home(home))
    except SeisdialError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
