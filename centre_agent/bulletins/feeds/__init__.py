"""The ways by which bulletins reach `run`. Each lets go of one only when it is safe."""
