"""One agent: planner, tracker, safety filter, the core that joins them, and its process."""
