"""The physical side: vehicle models, pose sources, car links and simulated plants."""
