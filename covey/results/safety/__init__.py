"""Judges a run's safety from outside the agents."""
