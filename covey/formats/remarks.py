"""What a reader has to say of a file that it could read."""

from typing import NamedTuple


class Remarks(NamedTuple):
    account: tuple[str, ...] = ()
    """What was read, for whoever asks."""
    notes: tuple[str, ...] = ()
    """What was left out or converted, which is usual for such data."""
    doubts: tuple[str, ...] = ()
    """What is probably not as the user meant it, with the cure."""

    def joined(self, *others: "Remarks") -> "Remarks":
        parts = zip(self, *others, strict=True)
        return Remarks(*(tuple(dict.fromkeys(sum(part, ()))) for part in parts))

    def about(self, subject: str) -> "Remarks":
        return Remarks(*(tuple(f"{subject}: {text}" for text in part) for part in self))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def percent(share: float) -> str:
    return "under 1%" if share < 0.01 else "over 99%" if 0.99 < share < 1 else f"{share:.0%}"
