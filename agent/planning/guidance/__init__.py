"""What covey adds to the paper's planner: moves between peaks, routes, and ways out of traps.

None of it bears on safety. It chooses targets and guesses, and `program` solves inside the cells.
"""
