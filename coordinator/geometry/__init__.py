"""The walls between agents, and who is whose neighbour."""
