"""What `run --http` serves."""
