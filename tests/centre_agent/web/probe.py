"""A worker imports this module, so it imports next to nothing."""

import os
import time
from pathlib import Path


class Probe:
    """A product that does to its worker what it is told."""

    def __init__(self, action, *args):
        self.action, self.args = action, args

    def make(self, home):
        if self.action == "hoard":
            return len(bytearray(4 * 2**30))
        if self.action == "crash":
            os.abort()
        while self.action == "spin" or (self.action == "wait" and not Path(self.args[0]).exists()):
            time.sleep(0.02)
        return self.args[1] if self.action == "wait" else (os.getpid(), os.nice(0))
