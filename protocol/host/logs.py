"""The log on standard error, stamped in UTC."""

import logging
import sys
import time
from contextlib import suppress


class _StandardError(logging.Handler):
    """Looks the stream up each time, since a progress bar stands in for it while it is shown."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # a log on a full disk must not stop the work
            print(self.format(record), file=sys.stderr, flush=True)


def log_format() -> logging.Formatter:
    formatter = logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    return formatter


def log_to_stderr(verbose: bool) -> None:
    handler = _StandardError()
    handler.setFormatter(log_format())
    logging.basicConfig(handlers=[handler], force=True)
    for package in ("protocol", "station_agent", "centre_agent", "hil"):
        logging.getLogger(package).setLevel(logging.DEBUG if verbose else logging.INFO)
