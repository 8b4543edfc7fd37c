"""Takes one rule out of the real code, to show that some test depends on it."""

import inspect
import re
import textwrap


def mutate(monkeypatch, owner, name, old, new):
    """Replace text in a function of a class or a module. Any white space matches any other."""
    function = getattr(owner, name)
    pattern = r"\s*".join(map(re.escape, old.split()))
    source, count = re.subn(pattern, new, textwrap.dedent(inspect.getsource(function)))
    if count != 1:
        raise LookupError(f"{name} has {old!r} {count} times")
    scope = {}
    exec(source, function.__globals__, scope)
    monkeypatch.setattr(owner, name, scope[name])
