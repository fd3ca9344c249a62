"""Measurements too long for the tests. From the root: python -m benchmarks.NAME."""
