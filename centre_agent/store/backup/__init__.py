"""Backups of a running centre, and restoring them (docs/compatibility.md)."""
