"""What a column of times means when it holds plain numbers."""

import re

import numpy as np

from covey.common.arrays import Array, Mask
from covey.formats.options import TimeUnit
from covey.formats.remarks import Remarks
from covey.formats.tables.spellings import Times

_PER_SECOND = {"seconds": 1, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
_SECONDS = {"minutes": 60, "hours": 3600, "days": 86_400}
_UNIX_S_MIN = 1e9  # In 2001. Smaller numbers are seconds of the run.
_UNIX_S_LIKELY_MAX = 4.1e9  # In 2099.
_UNIX_STEPS = (1e11, 1e14, 1e17)  # From these on, the unit is a thousand times finer.
_SHEET_DAYS = (25_569, 73_051)  # A spreadsheet's numbers for the first days of 1970 and 2100.
_UNITS_IN_HEADERS = {
    "nanoseconds": "ns|nsecs?|nanos(econds?)?",
    "microseconds": "[uµμ]s|usecs?|micros(econds?)?",
    "milliseconds": "ms|msecs?|millis(econds?)?",
    "minutes": "mins?|minutes?",
    "hours": "h|hrs?|hours?",
    "days": "days?",
}


def in_seconds(numbers: Array, unit: TimeUnit | None, header: str) -> tuple[Array, bool, Remarks]:
    """Also whether they count from the Unix epoch. NaN stays NaN."""
    if not len(known := numbers[~np.isnan(numbers)]):
        return numbers, False, Remarks()
    if unit == "clock":
        return numbers // 100 * 3600 + numbers % 100 * 60, False, Remarks()
    typical = float(np.quantile(known, 0.5, method="lower"))
    if unit == "days" and typical >= _SHEET_DAYS[0]:
        # A spreadsheet saves ten decimals, which would put midnight just before the day.
        return ((numbers - _SHEET_DAYS[0]) * _SECONDS[unit]).round(3), True, Remarks()
    if unit:
        scale = _SECONDS.get(unit, 1) / _PER_SECOND.get(unit, 1)
        return numbers * scale, typical * scale >= _UNIX_S_MIN, Remarks()
    if typical < _UNIX_S_MIN:
        return numbers, False, _doubt_about_seconds(known, header)
    # Row by row, since files that were joined may differ.
    seconds = numbers / 1000.0 ** np.searchsorted(_UNIX_STEPS, numbers, side="right")
    step = int(np.searchsorted(_UNIX_STEPS, typical, side="right"))
    reading = f"its times are read as Unix {list(_PER_SECOND)[step]}"
    if _UNIX_S_MIN <= typical / 1000**step <= _UNIX_S_LIKELY_MAX:
        return seconds, True, Remarks(account=(reading,))
    doubt = f"{reading}, {span_of(seconds, True)}. If that is wrong, set `time_unit`, or save dates"
    return seconds, True, Remarks(doubts=(doubt,))


def are_clock_times(numbers: Array) -> Mask:
    """Whether each could be hours and minutes without a colon, as 545 and 1800 are. NaN could."""
    return ~((numbers < 0) | (numbers > 2400) | (numbers % 100 >= 60) | (numbers % 1 > 0))


def doubts_about_clock(times: Array, clock: Times, dates: list[str]) -> Remarks:
    """For times that may be those of a day. `dates` are the unused columns that may hold dates."""
    name = f"name {dates[0][:40]!r} as `date` in `columns`" if dates else ""
    if not clock.are_numbers:
        doubt = f"its times of day are all laid on one day. To join them with their dates, {name}"
        return Remarks(doubts=(f'{doubt}; if not, write date = "" there',) * bool(dates))
    if not (clock.has_padding or (dates and (times >= 100).any())):
        return Remarks()
    cure = name or 'write time_unit = "clock"'
    doubt = (
        "its times are read as seconds, but look like a clock's without the colon, as 0600 for "
        f'06:00. If so, {cure}; if not, write time_unit = "seconds"'
    )
    return Remarks(doubts=(doubt,))


def span_of(seconds: Array, dated: bool) -> str:
    first, last = np.nanmin(seconds), np.nanmax(seconds)
    if not dated or max(-first, last) > 1e15:
        return f"from {first:.10g} to {last:.10g} s"
    dates = (str(np.datetime64(round(time), "s")).replace("T", " ") for time in (first, last))
    return "from {} to {}".format(*dates)


def _doubt_about_seconds(numbers: Array, header: str) -> Remarks:
    last_word = (re.findall(r"[A-Z]?[a-zµμ]+|[A-Z]+", header) or [""])[-1].lower()
    named = [unit for unit, form in _UNITS_IN_HEADERS.items() if re.fullmatch(form, last_word)]
    if _SHEET_DAYS[0] <= numbers.min() and numbers.max() < _SHEET_DAYS[1]:
        span = span_of((numbers - _SHEET_DAYS[0]) * _SECONDS["days"], dated=True)
        unit, cause = "days", f"they look like a spreadsheet's day numbers, {span}"
    elif named:
        unit, cause = named[0], f"their column is called {header[:40]!r}"
    else:
        return Remarks()
    cure = f'Write time_unit = "{unit}", or "seconds" if that is right'
    return Remarks(doubts=(f"its times are read as seconds, but {cause}. {cure}",))
