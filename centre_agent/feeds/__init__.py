"""The ways in: `import`, and the feeds of `run`, which let go of nothing until it is safe."""
