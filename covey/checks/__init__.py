"""What can be known before a run: whether it can be run, and what it cannot reach."""
