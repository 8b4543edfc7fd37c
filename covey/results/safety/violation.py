"""What the harness reports."""

from typing import Literal, NamedTuple

Kind = Literal[
    "collision", "wall", "footprints", "footprint_wall", "limit", "partition", "recovery", "crash"
]


class Violation(NamedTuple):
    time: float
    kind: Kind
    """Only a campaign finds "recovery", and "crash", which is an exception in an agent."""
    text: str

    def __str__(self) -> str:
        return f"{self.time:.2f} s: {self.text}"
