"""From camera frames to the cars' states. Nothing here does I/O or reads a clock."""
