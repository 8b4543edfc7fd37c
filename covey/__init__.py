"""covey: distributed coverage of a moving density."""
