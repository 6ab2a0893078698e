"""Sorts a GCF file's blocks, as ObsPy gives up on the whole file at one that it cannot read."""

import struct
from typing import NamedTuple

import numpy as np

from protocol.errors import FormatError

_BLOCK, _HEADER = 1024, 16
_MOST_WORDS = _MOST_RATE = 250
_TELLING_BLOCKS = 64
_PROBLEMS_SHOWN = 10
# By the rate's code, the parts of a second in which a block's start is given.
_PARTS = {171: 8, 174: 2, 175: 16, 176: 4, 179: 8, 181: 16, 182: 5, 191: 5, 193: 10, 194: 20}


class Blocks(NamedTuple):
    sound: bytes  # those with samples that pass their check
    status_count: int
    problems: list[str]


def sorted_blocks(data: bytes) -> Blocks | None:
    """None if it is not GCF, which has no magic: half of its first blocks must be sound."""
    offsets = range(0, len(data), _BLOCK)
    first = [data[at : at + _BLOCK] for at in offsets[:_TELLING_BLOCKS]]
    if not first or 2 * sum(_is_status(b) or not _fault(b) for b in first) < len(first):
        return None
    sound, status_count, problems = [], 0, []
    for at in offsets:
        if _is_status(block := data[at : at + _BLOCK]):
            status_count += 1
        elif not (fault := _fault(block)):
            sound.append(block.ljust(_BLOCK, b"\0"))
        elif any(block):
            problems.append(f"the block at byte {at:,}, which {fault}")
    if not sound:
        raise FormatError("it has only status blocks" + " and damaged ones" * bool(problems))
    if more := problems[_PROBLEMS_SHOWN:]:
        problems[_PROBLEMS_SHOWN:] = [f"{len(more):,} more damaged blocks"]
    return Blocks(b"".join(sound), status_count, problems)


def _is_status(block: bytes) -> bool:
    """It has no rate, and its stream's name ends in 00."""
    if len(block) < _HEADER:
        return False
    stream, code, form, words = struct.unpack_from(">4xI5xBBB", block)
    return bool(stream and words) and not (code or stream % 36**2) and form == 4


def _fault(block: bytes) -> str:
    """Empty if the differences lead from the block's first sample to its last."""
    if len(block) < _HEADER:
        return "is cut short"
    date, code, form, words = struct.unpack_from(">8xIxBBB", block)
    per_word, part = form & 7, (form >> 4) + 2 * (form & 8)
    if not (0 < code <= _MOST_RATE and 0 < words <= _MOST_WORDS and per_word in (1, 2, 4)):
        return "has no samples that can be read"
    if date & 0x1FFFF > 86_400 or (code in _PARTS and part >= _PARTS[code]):
        return "has no valid time"
    if len(block) < (end := _HEADER + 4 + 4 * words) + 4:
        return "is cut short"
    first, last = (struct.unpack_from(">i", block, at)[0] for at in (_HEADER, end))
    steps = np.frombuffer(block, f">i{4 // per_word}", words * per_word, _HEADER + 4)
    is_sound = not steps[0] and not (first + int(steps.sum(dtype=np.int64)) - last) % 2**32
    return "" if is_sound else "fails its check"
