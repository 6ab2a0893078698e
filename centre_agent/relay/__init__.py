"""Live WIN: received, put in order, recorded and sent on, in a process of its own."""
