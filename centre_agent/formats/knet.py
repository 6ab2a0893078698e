"""What the header of NIED's K-NET and KiK-net ASCII says of the channel."""

import re
from dataclasses import replace
from typing import Any

from centre_agent.formats.metadata import Sensor
from centre_agent.formats.recording import Recording, header_position
from centre_agent.formats.win_names import ORIENTATIONS
from protocol.errors import FormatError

_GAL = 0.01  # m/s²
_NUMBER = r"(-?\d+(?:\.\d*)?)"
_DIRECTIONS = {"UD": ORIENTATIONS["Z"], "NS": ORIENTATIONS["N"], "EW": ORIENTATIONS["E"]}
_BOREHOLE = ("NS1", "EW1", "UD1")


def described(recording: Recording, header: Any, text: str, surface_text: str) -> Recording:
    """`header` is ObsPy's reading of `text`. `surface_text` is that of `surface_name`, if any."""
    promised = round(header.duration * recording.rate)
    if len(recording.samples) < promised:
        raise FormatError(f"it is cut short, at {len(recording.samples):,} of {promised:,} samples")
    # ObsPy would drop the decimals of the first number.
    scale = re.search(rf"(?m)^Scale Factor\s+{_NUMBER}\(gal\)/{_NUMBER}\s*$", text)
    if not scale or not float(scale[1]) * float(scale[2]):
        raise FormatError("its Scale Factor is not of the form 2000(gal)/8388608")
    azimuth, dip = _DIRECTIONS.get(recording.component[:2], (None, None))
    is_down = recording.component in _BOREHOLE
    return replace(
        recording,
        network="",
        usual_network="BO",
        position=header_position(header.stla, header.stlo, header.stel),
        depth=_depth(recording.station, header.stel, surface_text) if is_down else 0.0,
        azimuth=azimuth,
        dip=dip,
        sensor=Sensor("M/S**2", float(scale[2]) / float(scale[1]) / _GAL, 0, 0),
    )


def surface_name(name: str) -> str | None:
    """The file of the same component at the surface, for one from KiK-net's borehole."""
    return f"{name[:-1]}2" if name.upper().endswith(_BOREHOLE) else None


def _depth(station: str, elevation: float, surface_text: str) -> float | None:
    """A header has only its own sensor's height."""
    pattern = rf"(?s)Station Code\s+{re.escape(station)}\s.*?Station Height\(m\)\s+{_NUMBER}"
    surface = re.search(pattern, surface_text[:1000])
    return (
        round(float(surface[1]) - elevation, 3)
        if surface and float(surface[1]) > elevation
        else None
    )
