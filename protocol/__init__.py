"""What both ends of a call must agree on. Only `protocol.host` does I/O."""
