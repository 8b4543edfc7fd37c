"""Where the name of a column suggests another use than the one that it got."""

import difflib
import re
from collections.abc import Iterator

from covey.formats.options import Columns

_WORDS = {
    "weight": "w|wt|wgt|n|weights?|weighting|counts?|demand|intensity|values?|priority|severity"
    "|amount|quantity|qty|importance",
    "t": "ts|times?|timestamps?|stamp|dates?|datetime|seconds|when",
    "date": "dates?|datum|fecha",
    "lon": "lon|lng|long|longitude",
    "lat": "lat|latitude",
}


def doubts_about_headers(
    used: dict[str, str], unused: list[str], columns: Columns | None
) -> Iterator[str]:
    """`used` has the header of each key."""
    # Whoever has listed the columns has seen the others, but may not know that weights are opt-in.
    weights = [name for name in unused if _is_spelt_like_weight(name)]
    weights += [] if columns else [name for name in unused if _suggests(name, "weight")]
    if weights and "weight" not in used and (columns is None or columns.weight is None):
        yield (
            f"the column {weights[0][:40]!r} is not used, so all events weigh the same. "
            'Name it as `weight` in `columns`, or write weight = "" there'
        )
    times = [name for name in unused if _suggests(name, "t")]
    if times and "t" not in used and columns is None:
        yield (
            f"the column {times[0][:40]!r} is not used, so the events are one fixed map. "
            "Name it as `t` in `columns` and add `time_sigma`, or list only the other columns there"
        )
    for key, name in used.items():
        if key in ("x", "y") and (_suggests(name, "lon") or _suggests(name, "lat")):
            yield "its degrees are read as metres. Name them as `lon` and `lat` in `columns`"
            return
        if key in ("lon", "lat") and not _suggests(name, key):
            other = "lat" if key == "lon" else "lon"
            if _suggests(name, other):
                yield f"`{key}` is read from the column {name[:40]!r}. Exchange `lon` and `lat`"
                return


def date_columns(unused: list[str]) -> list[str]:
    return [name for name in unused if _suggests(name, "date")]


def _words(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+", name)]


def _suggests(name: str, key: str) -> bool:
    return any(re.fullmatch(_WORDS[key], word) for word in _words(name))


def _is_spelt_like_weight(name: str) -> bool:
    words = [word for word in _words(name) if word.startswith("w")]  # Not "height".
    return bool(difflib.get_close_matches("weight", words, cutoff=0.8))
