"""Numbers and times as people spell them. Where a spelling has two meanings, it says so.

`dateutil` would not: it swaps day and month to suit each row, fills in a missing day from today's
date, and reads "UTC+2" as two hours behind.
"""

import contextlib
import datetime
import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from covey.common.arrays import Array

_MISSING = {"", "-", "--", "–", "—", "?", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "\\n"}  # noqa: RUF001
_TIDY = str.maketrans({"−": "-", "°": None} | dict.fromkeys("'’ ", None))  # noqa: RUF001
_NUMBER = {
    mark: re.compile(rf"[+-]?(\d*|[1-9]\d{{0,2}}(\{group}\d{{3}})+)(\{mark}\d*)?([eE][+-]?\d+)?")
    for mark, group in (".,", ",.")
}
_CLOCK = re.compile(
    r"(?:^|(?<=[\sT_,]))(\d{1,2})[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?\s?m\.?)?"
    r"\s*(?:z|utc|gmt)?\s*(?:([+-])(\d\d?):?(\d\d)?)?$",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T _]?(\d\d)(\d\d)(\d\d)?(Z|[+-]\d{4})?)?")
_PADDED = re.compile(r"\s*0\d{3}\s*")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_EPOCH = datetime.date(1970, 1, 1)
_NUMBER_MAX = 1e20  # Beyond Unix time in nanoseconds.
_NO_TIME = "is no time; write seconds, or a date as 2025-03-14 13:20"


class SpellingError(Exception):
    def __init__(self, text: str, problem: str) -> None:
        super().__init__(f"{text.strip()[:60]!r} {problem}")
        self.text = text


class Numbers:
    """Reads the numbers of one file, which all have the same decimal mark."""

    def __init__(self, comma_is_decimal: bool, point_may_group: bool = False) -> None:
        """These say what 1,234 and 1.234 mean when nothing else tells."""
        self._comma_is_decimal, self._point_may_group = comma_is_decimal, point_may_group
        self._mark: str | None = None
        self._doubts_points = False

    def learn(self, columns: Iterable[list[str]]) -> None:
        """Take the decimal mark from the first number that can have only one, as 1,5 does."""
        if self._mark:
            return
        undecided, is_uneven = set(), False
        for texts in columns:
            marked = [_tidy(text) for text in texts if "," in text or "." in text]
            for tidy in marked:
                marks = [mark for mark, form in _NUMBER.items() if form.fullmatch(tidy)]
                if len(marks) == 1:
                    self._mark, self._doubts_points = marks[0], False
                    return
                if marks:
                    undecided.add("," if "," in tidy else ".")
                    # A column with three decimals would have them throughout.
                    is_uneven = is_uneven or (
                        tidy is marked[0] and any(text.strip().isdecimal() for text in texts)
                    )
        self._doubts_points = undecided == {"."} and self._point_may_group and is_uneven
        if not self._doubts_points and (
            undecided == {"."} or (undecided == {","} and self._comma_is_decimal)
        ):
            self._mark = undecided.pop()

    def read(self, texts: list[str]) -> Array:
        """NaN stands for a missing value."""
        if self._has_decimal_points or "." not in "".join(texts):
            with contextlib.suppress(ValueError):
                plain = [text.replace(",", ".") for text in texts] if self._mark == "," else texts
                return np.fromiter(map(float, plain), float, len(texts))
        return np.fromiter(map(self.read_one, texts), float, len(texts))

    def read_one(self, text: str) -> float:
        if self._has_decimal_points or "." not in text:
            try:
                return float(text)
            except ValueError:
                pass
        if text.strip().casefold() in _MISSING:
            return math.nan
        tidy = _tidy(text)
        marks = [mark for mark, form in _NUMBER.items() if form.fullmatch(tidy)]
        if not marks or not re.search(r"^[^eE]*\d", tidy):
            raise SpellingError(text, "is no number; correct it, or leave the cell empty")
        mark = self._mark or "."
        if self._doubts_points and "." in tidy:
            raise SpellingError(
                text, "may hold a decimal point or thousands; write a comma, and no separator"
            )
        if self._mark is None and "," in tidy:
            raise SpellingError(
                text, "may hold a decimal comma or thousands; write a point, and no separator"
            )
        if mark not in marks:
            raise SpellingError(text, f"differs from the rest, whose decimal mark is {mark!r}")
        return float(tidy.replace("," if mark == "." else ".", "").replace(",", "."))

    @property
    def _has_decimal_points(self) -> bool:
        return self._mark != "," and not self._doubts_points


class Times:
    """Reads a column of seconds or dates. Only the whole column tells days from months."""

    def __init__(self, numbers: Numbers, day_first: bool | None) -> None:
        self._numbers, self._day_first = numbers, day_first
        self._days: dict[str, int] = {"": 0}  # A number for each spelled day; 0 is for no date.
        self._clocks: dict[str, tuple[float, float]] = {}
        self._details: list[Array] = [np.zeros((0, 2))]  # Each row's day, and its offset from UTC.
        self.has_padding = False
        """Whether some number has four digits and begins with a zero, as the clock's 0600 does."""

    def read(self, texts: list[str]) -> Array:
        """The seconds of each text without those of its date, to be passed to `finish`."""
        self.has_padding = self.has_padding or any(map(_PADDED.fullmatch, texts))
        if not any(_COMPACT.fullmatch(text.strip()) for text in texts[:1]):
            with contextlib.suppress(SpellingError):
                seconds = self._numbers.read(texts)
                if not (wrong := np.abs(seconds) > _NUMBER_MAX).any():
                    self._details.append(np.zeros((len(texts), 2)))
                    return seconds
                texts = [texts[wrong.argmax()]]
        rows = np.array([self._split(text) for text in texts], float).reshape(-1, 3)
        self._details.append(rows[:, 1:])
        return rows[:, 0]

    @property
    def are_numbers(self) -> bool:
        """Whether all texts so far were plain numbers, whose unit the column does not tell."""
        return len(self._days) == 1 and not self._clocks

    def finish(self, seconds: Array) -> tuple[Array, Array, bool]:
        """All times, their offsets from UTC, and whether they count from the Unix epoch."""
        day, zones = np.concatenate(self._details).T
        known = ~np.isnan(seconds)
        if len(self._days) == 1:
            return seconds - zones, zones, False
        if (known & (day == 0)).any():
            raise SpellingError(
                list(self._days)[1], "is a date, but other rows have none; add them"
            )
        midnights = 86_400.0 * np.array([0, *self._settle(list(self._days)[1:])])
        return midnights[day.astype(int)] + seconds - zones, zones, True

    def _split(self, text: str) -> tuple[float, int, float]:
        """Seconds, the day's number, and the offset from UTC."""
        # Days and times of day both recur, so most rows are settled by two look-ups.
        day, _, clock = text.partition(" " if " " in text else "T")
        if day in self._days and clock in self._clocks:
            seconds, zone = self._clocks[clock]
            return seconds, self._days[day], zone
        tidy = " ".join(text.split())
        if compact := _COMPACT.fullmatch(tidy):
            tidy = "{}-{}-{} {}:{}:{}".format(*compact.groups("00")[:6]) + (compact[7] or "")
        seconds, zone, day = 0.0, 0.0, tidy
        if match := _CLOCK.search(tidy):
            seconds, zone = _clock_seconds(text, match)
            if len(self._clocks) < 2**17:
                self._clocks[match[0]] = seconds, zone
            day = re.sub(r"(?:[\s_,]|\bat\b|(?<=\d)T)+$", "", tidy[: match.start()])
        else:
            with contextlib.suppress(SpellingError):
                if not abs(seconds := self._numbers.read_one(tidy)) > _NUMBER_MAX:
                    return seconds, 0, 0.0
        if day not in self._days and _readings(day) == (None, None):
            raise SpellingError(text, _NO_TIME)
        return seconds, self._days.setdefault(day, len(self._days)), zone

    def _settle(self, days: list[str]) -> list[int]:
        """Days since the epoch, in the one order of day and month that fits them all."""
        month_first, day_first = zip(*map(_readings, days), strict=True)
        if self._day_first is not None:
            chosen = day_first if self._day_first else month_first
            if None in chosen:
                setting = str(self._day_first).lower()
                raise SpellingError(
                    days[chosen.index(None)], f"is no date with day_first = {setting}"
                )
            return list(chosen)
        if _may_begin_with_years(days, [day_first, month_first]):
            raise SpellingError(
                days[0],
                "may begin or end with its year; write years with four digits, or set "
                "day_first = true or day_first = false if they come last",
            )
        if None in month_first and None in day_first:
            other = days[month_first.index(None)]
            raise SpellingError(
                days[day_first.index(None)],
                f"has the month first, but {other!r} the day; write all dates alike",
            )
        if None not in month_first and None not in day_first and month_first != day_first:
            example = next(
                day for day, a, b in zip(days, month_first, day_first, strict=True) if a != b
            )
            raise SpellingError(
                example,
                "is ambiguous: no date in the file tells day from month; "
                "set day_first = true or day_first = false",
            )
        return list(day_first if None in month_first else month_first)


def _may_begin_with_years(days: list[str], readings: list[tuple[int | None, ...]]) -> bool:
    """If the dates then lie closer together: 25-03-04 to 25-03-14 are rarely ten years."""
    if not all(re.fullmatch(r"\d\d\W\w{1,3}\W\d\d", day) for day in days):
        return False
    spans = [
        np.ptp(np.array(reading)) if None not in reading else math.inf
        for reading in ([_readings(f"20{day}")[0] for day in days], *readings)
    ]
    return bool(spans[0] < min(spans[1:]))


def _tidy(number: str) -> str:
    return unicodedata.normalize("NFKC", number).strip().translate(_TIDY)


def _clock_seconds(text: str, match: re.Match[str]) -> tuple[float, float]:
    hours, minutes, seconds = (
        int(match[1]),
        int(match[2]),
        float((match[3] or "0").replace(",", ".")),
    )
    if hours > (12 if match[4] else 24) or minutes > 59 or seconds >= 61:
        raise SpellingError(text, _NO_TIME)
    if match[4]:
        hours = hours % 12 + 12 * (match[4].lower() == "p")
    zone = int(match[5] + "1") * (3600 * int(match[6]) + 60 * int(match[7] or 0)) if match[5] else 0
    return 3600 * hours + 60 * minutes + seconds, zone


def _readings(day: str) -> tuple[int | None, int | None]:
    """Days since the epoch with the month read first, and with the day read first."""
    tokens = re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", day.casefold()))
    words = [token[:3] for token in tokens if not token.isdigit() and token[:3] not in _WEEKDAYS]
    digits = [token for token in tokens if token.isdigit()]
    if len(words) + len(digits) != 3 or len(words) > 1 or max(map(len, digits)) > 4:
        return None, None
    if words and words[0] not in _MONTHS:
        return None, None
    year_first = len(digits[0]) == 4
    year = digits.pop(0 if year_first else -1)
    if len(year) not in (2, 4):
        return None, None
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900

    def since_epoch(month: int, day: int) -> int | None:
        try:
            return (datetime.date(century + int(year), month, day) - _EPOCH).days
        except ValueError:
            return None

    if words:
        return (since_epoch(_MONTHS.index(words[0]) + 1, int(digits[0])),) * 2
    first, second = map(int, digits)
    return since_epoch(first, second), since_epoch(
        *((first, second) if year_first else (second, first))
    )
