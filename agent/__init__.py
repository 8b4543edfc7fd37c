"""One agent: planner, tracker, guard, the core that joins them, and its process."""
