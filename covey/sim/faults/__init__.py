"""Makes a scenario's faults happen, under either driver."""
