"""Starts a process sooner. The collector takes a third of the time that SQLAlchemy needs to load.

`python -m protocol.host.start MODULE ARGUMENT...` loads a module so, and calls its `main`.
"""

import atexit
import gc
import sys
from importlib import import_module


def preload(*modules: str) -> None:
    """What they make lasts as long as the process, so it is never searched for garbage."""
    if lacking := [name for name in modules if name not in sys.modules]:
        atexit.register(gc.freeze)  # or the exit would search all that is loaded later
        gc.disable()
        try:
            for name in lacking:
                import_module(name)
        finally:
            gc.freeze()
            gc.enable()


def command_for(module: str, *args: str) -> list[str]:
    return [sys.executable, "-P", "-m", "protocol.host.start", module, *args]


if __name__ == "__main__":
    preload(sys.argv[1])
    sys.modules[sys.argv[1]].main(*sys.argv[2:])
