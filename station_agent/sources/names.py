"""Channel names in a source's settings."""

from collections import Counter
from collections.abc import Collection
from fractions import Fraction
from typing import Annotated

from protocol.errors import FormatError
from protocol.streams import StreamId

_USUAL_RATES = {"FG": 1000, "CD": 250, "HE": 100, "BS": 20, "M": 5, "V": 0.1, "U": 0.01}


def _channel(text: str) -> str:
    location, _, channel = text.strip().upper().rpartition(".")
    try:
        return StreamId("XX", "X", location.strip("-"), channel).local_name.lstrip(".")
    except FormatError:
        raise ValueError(f"{text!r} is not a channel; write HHZ or 00.HHZ, say") from None


def _location(text: str) -> str:
    try:
        return StreamId("XX", "X", text.strip().upper().strip("-"), "Z").location
    except FormatError:
        raise ValueError(f"{text!r} is not a location; it takes two letters or digits") from None


Channel = Annotated[str, _channel]
Location = Annotated[str, _location]


def check_channels(names: Collection[str]) -> None:
    if not names:
        raise ValueError("channels is empty; name at least one")
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{count} channels are named {name}; give each its own name")


def usual_rate(stream: StreamId) -> Fraction:
    """Enough to reserve a name by, until samples tell the true rate."""
    rate = next((rate for bands, rate in _USUAL_RATES.items() if stream.channel[0] in bands), 1)
    return Fraction(str(rate))
