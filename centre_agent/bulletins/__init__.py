"""Hypocentres come in, and become events, windows to fetch and alerts to send."""
