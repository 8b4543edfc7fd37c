"""The value types that the scenario's tables share."""

import re
import unicodedata
from typing import Annotated

from pydantic import AfterValidator, Field

AGENTS_MAX = 1024
HORIZON_MAX = 1000
MAGNITUDE_MAX = 1e9
_JOINERS = "\u200c\u200d"


def is_unset(value: object) -> bool:
    """Such a key is not written, so that adding one changes no scenario's fingerprint."""
    return value is None


def _check_name(name: str) -> str:
    # Names become file names, CSV cells and labels, so they hold nothing that any of these obeys.
    # Many scripts write vowels as marks on a letter, and Persian and Sinhala need joiners.
    later = ("_" if unicodedata.category(c)[0] == "M" or c in _JOINERS else c for c in name[1:])
    if not re.fullmatch(r"\w[\w-]{0,31}", name[:1] + "".join(later)):
        raise ValueError(
            f"{name!r} is not a valid name; use 1 to 32 letters, digits, '_' or '-', "
            "and do not begin with '-'"
        )
    return name


def _check_range(limits: tuple[float, float]) -> tuple[float, float]:
    if limits[0] >= limits[1]:
        raise ValueError(f"{list(limits)} is empty; write [lowest, highest]")
    return limits


def _check_two_sided(limits: tuple[float, float]) -> tuple[float, float]:
    if not limits[0] < 0 < limits[1]:
        raise ValueError(f"{list(limits)} must reach both ways; write [negative, positive]")
    return limits


def _check_holds_zero(limits: tuple[float, float]) -> tuple[float, float]:
    if not limits[0] <= 0 < limits[1]:
        raise ValueError(f"{list(limits)} must allow rest; write [zero or negative, positive]")
    return limits


Number = Annotated[float, Field(strict=True, ge=-MAGNITUDE_MAX, le=MAGNITUDE_MAX)]
Positive = Annotated[float, Field(strict=True, gt=0, le=MAGNITUDE_MAX)]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=MAGNITUDE_MAX)]
Share = Annotated[float, Field(strict=True, ge=0, le=1)]
Flag = Annotated[bool, Field(strict=True)]
Point = Annotated[tuple[Number, ...], Field(min_length=2, max_length=3)]
Range = Annotated[tuple[Number, Number], AfterValidator(_check_range)]
TwoSided = Annotated[tuple[Number, Number], AfterValidator(_check_two_sided)]
HoldsZero = Annotated[tuple[Number, Number], AfterValidator(_check_holds_zero)]
Name = Annotated[str, AfterValidator(_check_name)]
