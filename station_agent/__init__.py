"""The station agent: records, derives slower rates, buffers, and answers calls."""
