"""A focal mechanism in letters."""

import math

from centre_agent.earth.mechanism import Axis, Mechanism

_HALF_HEIGHT, _HALF_WIDTH = 8, 16  # a letter is about twice as tall as it is wide


def beach_ball(mechanism: Mechanism) -> str:
    """The lower hemisphere in equal area, north up: # for compression, - for dilatation."""
    rows = [
        [_letter(mechanism, row, column) for column in range(-_HALF_WIDTH, _HALF_WIDTH + 1)]
        for row in range(-_HALF_HEIGHT, _HALF_HEIGHT + 1)
    ]
    for name, axis in zip("PT", mechanism, strict=True):
        radius = math.sqrt(2) * math.sin(math.radians(90 - axis.plunge) / 2)
        azimuth = math.radians(axis.azimuth)
        row = rows[round(_HALF_HEIGHT * (1 - radius * math.cos(azimuth)))]
        column = round(_HALF_WIDTH * (1 + radius * math.sin(azimuth)))
        for place in range(max(column - 1, 0), min(column + 2, len(row))):
            row[place] = name if place == column else " "
    return "".join(f"    {''.join(row)}".rstrip() + "\n" for row in rows)


def _letter(mechanism: Mechanism, row: int, column: int) -> str:
    north, east = -row / (_HALF_HEIGHT + 0.5), column / (_HALF_WIDTH + 0.5)
    radius = math.hypot(north, east)
    if radius > 1:
        return " "
    plunge = 90 - 2 * math.degrees(math.asin(radius / math.sqrt(2)))
    ray = Axis(math.degrees(math.atan2(east, north)), plunge).vector
    return "#" if mechanism.is_compression(ray) else "-"
