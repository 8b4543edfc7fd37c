"""From the world and a plan to an order: track, filter, and hand over."""
