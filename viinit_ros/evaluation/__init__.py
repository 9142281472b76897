"""Simulation, scoring against ground truth, and benchmarks."""
