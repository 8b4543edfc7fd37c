"""Takes one rule out of the real code, to show that some test depends on it."""

import inspect
import os
import re
import tempfile
import textwrap
from unittest import mock

from covey.agent.compiled import library
from covey.system.compiler import plain_library

_load = library.load.__wrapped__


def mutate(monkeypatch, owner, name, old, new):
    """Replace text in a function of a class or a module. Any white space matches any other."""
    function, scope = getattr(owner, name), {}
    source = _replaced(textwrap.dedent(inspect.getsource(function)), old, new)
    exec(source, function.__globals__, scope)
    monkeypatch.setattr(owner, name, scope[name])


def mutate_compiled(monkeypatch, old, new):
    """The same in the C of the tick, for whatever is built from now on."""
    source = _replaced(library.source(), old, new)
    monkeypatch.setattr(library, "source", lambda: source)
    with (
        tempfile.TemporaryDirectory() as cache,
        mock.patch.dict(os.environ, COVEY_CACHE=cache),
        mock.patch.object(library, "plain_library", lambda *both: plain_library(*both[:2], "-O0")),
    ):
        built = _load()
    monkeypatch.setattr(library, "load", lambda: built)


def without_compiler(monkeypatch):
    """Whatever is built from now on runs its ticks in numpy."""
    monkeypatch.setattr(library, "obstacle", lambda: "this test has no use for one")


def _replaced(source, old, new):
    source, count = re.subn(r"\s*".join(map(re.escape, old.split())), new, source)
    if count != 1:
        raise LookupError(f"the code has {old!r} {count} times")
    return source
