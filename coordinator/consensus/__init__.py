"""What agents agree on: the wall of each pair, and which vehicles are absent."""
