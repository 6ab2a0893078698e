"""Where the I/O-free protocols meet the machine: ports, files, settings, the command line."""
