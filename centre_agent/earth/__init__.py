"""Places and directions on the Earth."""
