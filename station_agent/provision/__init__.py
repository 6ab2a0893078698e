"""Preparing a stock card, so that it installs the station at its first boot."""
