"""Fits a vehicle's constants to a recording of its driving."""
