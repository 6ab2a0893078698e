"""What all feeds do with what they have received."""

import logging
from collections.abc import Callable

from centre_agent.feeds.intake import Intake, KeptAsideError
from centre_agent.store.imported import Imported, UnknownFormatError
from protocol.errors import SeisdialError
from protocol.text import printable

log = logging.getLogger(__name__)


def deliver(intake: Intake, data: bytes, name: str, *, is_letter: bool = False) -> None:
    """On return, the bytes are safe: taken, ignored or kept aside. Only an outage raises."""
    take: Callable[[bytes, str], Imported] = intake.take_letter if is_letter else intake.take
    label = printable(name)
    try:
        result = take(data, name)
    except UnknownFormatError as error:
        intake.refuse(data, name, str(error))
    except KeptAsideError as error:
        log.warning("%s: %s", label, error)
    except (OSError, SeisdialError):
        raise
    except Exception as error:  # one bad bulletin must not block those behind it
        log.exception("%s: %s", label, intake.reject(data, name, f"it broke the reader: {error!r}"))
    else:
        log.log(
            logging.INFO if result.is_news or is_letter else logging.DEBUG,
            "%s: %s",
            label,
            "; ".join([result.summary, *result.remarks]),
        )
        if result.problems:
            log.warning("%s: skipped %s; it is kept aside", label, result.problems[0])
