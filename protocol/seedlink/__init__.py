"""SeedLink version 3, without I/O."""
