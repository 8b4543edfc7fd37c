"""A vehicle's motion: trajectories, the prediction of its state, and the room that it is given."""
