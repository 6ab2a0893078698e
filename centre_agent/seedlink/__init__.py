"""SeedLink: serving the ring and the archive, and taking data from other servers."""
