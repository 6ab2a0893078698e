"""SeedLink: serving the live log and the archive, and taking data from other servers."""
