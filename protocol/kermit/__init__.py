"""The Kermit file transfer protocol, without I/O. docs/kermit.md has its limits."""
