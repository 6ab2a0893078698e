"""Speaking to other people's servers, within limits of size and time."""
