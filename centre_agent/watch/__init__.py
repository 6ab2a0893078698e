"""Detection at work: on live data and on the archive, into the catalogue."""
