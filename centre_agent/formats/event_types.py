"""What kind of event a report is of: QuakeML 1.2's types, and "duplicate"."""

import re
from collections.abc import Iterable

from protocol.host.settings import suggest
from protocol.text import printable

EARTHQUAKE, NOT_EXISTING, DUPLICATE = "earthquake", "not existing", "duplicate"
UNLISTED = (NOT_EXISTING, DUPLICATE)
EARTHQUAKES = ("", EARTHQUAKE, "induced or triggered event")  # most reports name no type
TYPES = (
    *(EARTHQUAKE, "quarry blast", "explosion", DUPLICATE, NOT_EXISTING, "other event"),
    *("accidental explosion", "acoustic noise", "anthropogenic event", "atmospheric event"),
    *("avalanche", "blasting levee", "boat crash", "building collapse", "cavity collapse"),
    *("chemical explosion", "collapse", "controlled explosion", "crash", "debris avalanche"),
    *("experimental explosion", "fluid extraction", "fluid injection", "hydroacoustic event"),
    *("ice quake", "induced or triggered event", "industrial explosion", "landslide"),
    *("meteorite", "mine collapse", "mining explosion", "nuclear explosion", "plane crash"),
    *("reservoir loading", "road cut", "rock burst", "rockslide", "slide", "snow avalanche"),
    *("sonic blast", "sonic boom", "thunder", "train crash", "volcanic eruption"),
)
_BY_LETTERS = {name.replace(" ", ""): name for name in TYPES} | {
    **dict.fromkeys(("", "notreported", "null", "unknown"), ""),
    **dict.fromkeys(("eq", "naturalearthquake", "inducedearthquake"), EARTHQUAKE),
    **dict.fromkeys(("quarry", "qb"), "quarry blast"),
    **dict.fromkeys(("blast", "ex"), "explosion"),
    **dict.fromkeys(("other", "sn"), "other event"),  # a sonic boom, or the ISC's nuclear test
    **dict.fromkeys(("nonexisting", "nonexistent", "deleted", "fake", "falseevent"), NOT_EXISTING),
    **dict.fromkeys(("uk", "nan", "none", "outsideofnetworkinterest", "notlocatable"), ""),
    # The ISC's codes, for what is known or suspected, and those of California's networks.
    **dict.fromkeys(("ke", "se", "fe", "de", "le", "re", "ts", "地震"), EARTHQUAKE),
    **dict.fromkeys(("ki", "si"), "induced or triggered event"),
    **dict.fromkeys(("km", "sm"), "mining explosion"),
    **dict.fromkeys(("kh", "sh"), "chemical explosion"),
    **dict.fromkeys(("kx", "sx"), "experimental explosion"),
    **dict.fromkeys(("kn", "nt"), "nuclear explosion"),
    **dict.fromkeys(("kr", "sr"), "rock burst"),
    "ls": "landslide",
    "発破": "explosion",
}


def event_type(text: str) -> str | None:
    """The type that `text` names, however it is spaced or cased; None if it is not known."""
    return _BY_LETTERS.get(re.sub(r"[\W_]", "", text.lower()))


def checked_type(text: str) -> str:
    """For settings and options. ValueError names the nearest type."""
    if not (found := event_type(text)):
        raise ValueError(f"{printable(text)!r} is no event type; {suggest(text, TYPES)}")
    return found


def note_on_types(texts: Iterable[str]) -> list[str]:
    """Tells the user of those among the texts that name no type that we know."""
    unknown = sorted({printable(text, 32) for text in texts if event_type(text) is None})
    words = ", ".join(map(repr, unknown[:3]))
    return [f"the event type {words} is not known, and counts as an earthquake"] if unknown else []
