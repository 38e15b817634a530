"""Simulated skies and trials that the tests and the benchmarks share."""
