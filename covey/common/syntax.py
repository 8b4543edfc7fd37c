"""Why a text does not parse, where the parser's own words would not tell."""

import re

_SLIPS = (
    (r"^```", "it holds a Markdown fence, ```; remove those lines"),
    (r"[\u00a0\u2007\u202f\u200b]", "it holds a no-break or invisible space; type that line again"),
    (r"[\u201c\u201d\u201e\u2018\u2019]", "it holds curly quotes; type straight ones"),
    (r"[\u2212\u2013]\d", "it holds a typeset minus; type a hyphen"),
    (r'=\s*"[^"]*\\', "a backslash begins an escape; write a path with /"),
    (r"^\s*(//|/\*)", "this format has no such comments; remove it"),
)


def cure_for(text: str, complaint: str) -> str:
    """From the line that the parser's `complaint` names. Text pasted from a page has such slips."""
    if not text.strip():
        return "the file is empty"
    number = int(found[1]) if (found := re.search(r"line (\d+)", complaint)) else 0
    lines = text.split("\n")
    # YAML notices a slip only on the line after it.
    for at in (number, number - 1):
        for form, cure in _SLIPS if 0 < at <= len(lines) else ():
            if re.search(form, lines[at - 1].partition("#")[0]):
                return cure if at == number else f"see line {at}: {cure}"
    return "correct it there"
