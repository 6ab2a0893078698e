"""The one log that every live source appends to, and its way into the archive."""
