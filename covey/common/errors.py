"""Errors that a user can cure. Anything else that is raised is a bug."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple


class InputError(Exception):
    """Bad input. The message names the cause and the cure; the command line exits with 2."""


class RunError(Exception):
    """A run could not start or go on. The command line exits with 1."""


class Problem(NamedTuple):
    key: str
    text: str


class ScenarioError(InputError):
    """Everything that is wrong with one scenario, key by key."""

    def __init__(self, source: str, problems: Iterable[Problem]) -> None:
        self.source, self.problems = source, tuple(problems)
        super().__init__(self.source, self.problems)

    def __str__(self) -> str:
        return "\n".join(f"{self.source}: {key}: {text}" for key, text in self.problems)


def unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot be read ({error.strerror}); check the path")


def unwritable(path: Path, error: OSError, option: str = "--out") -> RunError:
    return RunError(
        f"{path}: cannot be written ({error.strerror}); make room, or choose another {option}"
    )
