"""Time as integer nanoseconds since 1970-01-01 UTC, and its ISO 8601 spelling."""

import re
from datetime import UTC, datetime, timedelta

from protocol.errors import UsageError

MICROSECOND = 1_000
SECOND = 1_000_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# Well inside 64 bits, so that arithmetic on arrays of times cannot overflow.
LIMIT = 250 * 365 * DAY
_FRACTION = re.compile(r"(\d\d:?\d\d:?\d\d)[.,](\d+)")


def from_datetime(moment: datetime) -> int:
    """A moment without a zone is UTC."""
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=UTC)
    return (moment - _EPOCH) // timedelta(microseconds=1) * MICROSECOND


def to_datetime(time: int) -> datetime:
    return _EPOCH + timedelta(microseconds=time // MICROSECOND)


def parse_time(text: str) -> int:
    """Read ISO 8601 to the nanosecond; UTC unless it carries an offset."""
    fraction = _FRACTION.search(text)
    try:
        time = from_datetime(datetime.fromisoformat(_FRACTION.sub(r"\1", text).strip().upper()))
    except ValueError:
        raise UsageError(f"{text!r} is not a time; write it like 2026-01-31T12:00:00") from None
    if abs(time) > LIMIT:
        raise UsageError(f"{text!r} is out of range; times run from 1721 to 2218")
    return time + (int(fraction[2][:9].ljust(9, "0")) if fraction else 0)


def whole_second(time: int) -> int:
    return time - time % SECOND


def format_time(time: int) -> str:
    """ISO 8601 with as many decimals as the time needs."""
    fraction = f".{time % SECOND:09d}".rstrip("0").rstrip(".")
    return f"{to_datetime(time):%Y-%m-%dT%H:%M:%S}{fraction}Z"
