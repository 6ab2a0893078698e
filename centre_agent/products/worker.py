"""A process that makes one product after another, until its standard input closes.

Its own alarm kills it, so the time limit holds even inside C, and after its parent has died.
"""

import logging
import os
import pickle
import resource
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from centre_agent.home import Home
from centre_agent.products.product import Product, ProductError
from protocol.errors import SeisdialError, describe_error
from protocol.host._replies import open_replies
from protocol.host.logs import log_to_stderr
from protocol.host.start import preload

log = logging.getLogger(__name__)

_MOST_MEMORY = 3 * 2**30


def main(path: str, seconds: str, *modules: str) -> None:
    os.nice(3)
    with suppress(ValueError):  # it is lower already
        resource.setrlimit(resource.RLIMIT_DATA, (_MOST_MEMORY, _MOST_MEMORY))
    with suppress(OSError):  # when memory runs out, this is the one to go
        Path("/proc/self/oom_score_adj").write_text("800")
    replies = open_replies()
    log_to_stderr(verbose=False)
    preload(*modules)
    with Home(Path(path)) as home, suppress(EOFError, BrokenPipeError, KeyboardInterrupt):
        while True:
            product = pickle.load(sys.stdin.buffer)
            signal.setitimer(signal.ITIMER_REAL, float(seconds))
            reply = pickle.dumps(_outcome(home, product))
            signal.setitimer(signal.ITIMER_REAL, 0)
            pickle.dump(reply, replies)
            replies.flush()


def _outcome(home: Home, product: Product[Any]) -> Any:
    try:
        return product.make(home)
    except ProductError as error:
        return error
    except MemoryError:
        return ProductError("it takes too much memory; ask for less")
    except (SeisdialError, OSError) as error:
        return SeisdialError(describe_error(error))
    except Exception as error:
        log.exception("failed to make a %s", type(product).__name__)
        return SeisdialError(describe_error(error))
