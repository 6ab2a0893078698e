"""Where things are in the figures, for pages that lay links over them. It needs no Matplotlib."""

MAP_INCHES = 6.0
LEGEND = 0.11  # below a seismicity map, as a share of its side

HELICORDER_INCHES = 10.0, 7.5
HELICORDER_AXES = 0.06, 0.07, 0.92, 0.87  # left, bottom, width and height, as shares
HELICORDER_MARGIN = 2  # rows left free above the first and below the last
