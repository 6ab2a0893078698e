"""Benchmarks, beside their peers in the same run. Each prints Markdown tables."""
