"""What the tables have in common that may name a file or Python code."""

import re
from collections.abc import Callable
from typing import Annotated, Self

from pydantic import AfterValidator, JsonValue

from covey.common.table import Table


def _check_source(source: str) -> str:
    if not re.fullmatch(r"([^\0\n]+\.py|[^\W\d]\w*(\.\w+)*):[^\W\d]\w*(\.\w+)*", source):
        raise ValueError(f'{source!r} names no code; write "file.py:name" or "package.module:name"')
    return source


def _check_file(file: str) -> str:
    if not file.strip() or "\0" in file:
        raise ValueError(f"{file!r} is not a path; give one relative to the scenario file")
    return file


File = Annotated[str, AfterValidator(_check_file)]


class Part(Table):
    def code(self) -> str | None:
        """The Python code that this names, which will run with the user's rights."""
        return None

    def relocated(self, change: Callable[[str], str]) -> Self:
        """A copy with `change` applied to the path of each file that it names."""
        return self


class CodePart(Part):
    source: Annotated[str, AfterValidator(_check_source)]
    """`file.py:name`, relative to the scenario file, or `package.module:name`."""
    parameters: dict[str, JsonValue] = {}  # noqa: RUF012 - pydantic copies it
    """Passed to the code as keyword arguments."""

    def code(self) -> str:
        return self.source

    def relocated(self, change: Callable[[str], str]) -> Self:
        place, _, name = self.source.rpartition(":")
        if not place.endswith(".py"):
            return self
        return self.model_copy(update={"source": f"{change(place)}:{name}"})
