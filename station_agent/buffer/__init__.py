"""The station's store: a ring of files for each stream, and one journal for the newest samples."""
