"""Alembic's scripts. Each file in versions/ begins with its four-digit revision."""
