"""Calling stations, and archiving what they send."""
