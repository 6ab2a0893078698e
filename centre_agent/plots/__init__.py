"""Figures. Each has its own canvas, so any thread may draw."""
