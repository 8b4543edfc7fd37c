"""What the harness reports."""

from typing import Literal, NamedTuple

Kind = Literal[
    "collision",
    "wall",
    "footprints",
    "footprint_wall",
    "limit",
    "partition",
    "zone",
    "person",
    "order",
    "recovery",
    "crash",
]


class Violation(NamedTuple):
    time: float
    kind: Kind
    """Only a campaign finds the last three. An "order" would have done harm had it been the
    last, and a "crash" is an exception in an agent."""
    text: str

    def __str__(self) -> str:
        return f"{self.time:.2f} s: {self.text}"
