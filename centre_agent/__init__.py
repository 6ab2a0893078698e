"""The centre agent: calls stations and keeps the archive."""
