"""What a ring's limit means for its files: how large each may grow, and how many must go."""

from collections.abc import Sequence

from station_agent.buffer.limit import Limit
from station_agent.buffer.ringfile import RingFile

_SMALLEST_FILE, _LARGEST_FILE = 1 << 10, 1 << 20
_FEWEST_FILES = 16  # a full ring is overwritten in steps no larger than this share


def file_size(limit: Limit) -> int:
    if limit.in_bytes:
        return min(max(limit.amount // _FEWEST_FILES, _SMALLEST_FILE), _LARGEST_FILE)
    return _LARGEST_FILE


def is_full(file: RingFile, more: int, limit: Limit) -> bool:
    """Whether `more` bytes belong in the next file."""
    if not limit.in_bytes and file.duration * _FEWEST_FILES >= limit.amount:
        return True
    return file.size > 0 and file.size + more > file_size(limit)


def surplus(files: Sequence[RingFile], limit: Limit) -> int:
    """How many of the oldest must go. The newest never does."""
    amounts = [file.size if limit.in_bytes else file.duration for file in files]
    excess, count = sum(amounts) - limit.amount, 0
    for amount in amounts[:-1]:
        # Bytes are the most that it may hold, and a time is the least.
        if excess < (1 if limit.in_bytes else amount):
            break
        excess, count = excess - amount, count + 1
    return count
