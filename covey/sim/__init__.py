"""The simulated world, and the two ways to run a fleet in it."""
