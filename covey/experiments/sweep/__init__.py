"""Sweeps: one scenario, run for many values and seeds."""
