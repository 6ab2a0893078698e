"""How a device's socket appears to other programs: a pseudo-terminal, a TCP port, a real port."""
