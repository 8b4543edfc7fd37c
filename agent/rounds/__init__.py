"""A round prepares one switch: plan, exchange plans, and vote on each wall."""
