"""The demo: a real earthquake over a call that is cut, and a network through a synthetic one."""
