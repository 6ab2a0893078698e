"""Which way a sensor's components point."""

from collections import defaultdict
from collections.abc import Callable, Iterable

from protocol.streams import StreamId

Dips = Callable[[StreamId], float | None]  # None where the dip is not known

_STEEP = 70.0  # degrees. The axes of a symmetric triaxial sensor dip by 35.
_LETTERS = "ZU3"


def no_dips(stream: StreamId) -> None:
    return None


def is_steep(dip: float | None) -> bool:
    return dip is not None and abs(dip) >= _STEEP


def verticals_of(streams: Iterable[StreamId], dips: Dips = no_dips) -> set[StreamId]:
    """The vertical of each sensor among `streams`."""
    sensors = defaultdict(set)
    for stream in streams:
        sensors[str(stream)[:-1].upper()].add(stream)
    return {found for each in sensors.values() if (found := vertical_of(each, dips))}


def vertical_of(components: Iterable[StreamId], dips: Dips = no_dips) -> StreamId | None:
    """Of one sensor's components, the vertical: by its dip, and then by Z, U or 3 in any case."""
    known = {stream: dips(stream) for stream in sorted(components)}
    letters = {stream.channel[-1].upper(): stream for stream in known}
    if steep := [stream for stream, dip in known.items() if is_steep(dip)]:
        return next((letters[x] for x in _LETTERS if letters.get(x) in steep), steep[0])
    if "Z" in letters and not known[letters["Z"]]:  # files give 0 for a dip that nobody entered
        return letters["Z"]
    named = "3" if letters.keys() & "VW" else "U3"  # U, V and W are the symmetric axes
    return next((letters[x] for x in named if x in letters and known[letters[x]] is None), None)
