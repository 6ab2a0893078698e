"""The demo: an earthquake goes from a station to the archive, over a call that is cut."""
