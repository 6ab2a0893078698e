"""The rig: emulated lines, modems and an exchange, with the demo and the benchmarks."""
