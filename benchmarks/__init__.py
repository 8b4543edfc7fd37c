"""Measures covey beside its peers. Run it with scripts/bench; it is not part of the package."""
