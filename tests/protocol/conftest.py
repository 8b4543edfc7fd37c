import contextlib

import pytest

from covey.protocol.network.keys import Keys, generate_keys
from covey.protocol.network.transport import Network


@pytest.fixture
def networks(tmp_path):
    """Makes a network for a listed owner, or for a stranger who knows every public key."""
    generate_keys(tmp_path / "fleet", ["a", "b"])
    generate_keys(tmp_path / "strange", ["x"])
    for public in (tmp_path / "fleet").glob("*.key"):
        (tmp_path / "strange" / public.name).write_bytes(public.read_bytes())
    with contextlib.ExitStack() as stack:

        def make(owner):
            keys = owner and Keys(tmp_path / ("strange" if owner == "x" else "fleet"), owner)
            return stack.enter_context(contextlib.closing(Network(keys)))

        yield make
