"""CURVE keys: one pair for each agent, for the operator and for the simulated world.

A key folder holds `NAME.key` (public) and `NAME.key_secret` (private, mode 0600). The public keys
are the allow-list. Each computer needs all of those, and only its own private key.
"""

import json
import os
import stat
from collections.abc import Iterable
from pathlib import Path

import zmq

from covey.common.errors import InputError
from covey.common.text import read_text

FORMAT = 1
OPERATOR, WORLD = "fleet.operator", "fleet.world"  # No agent's name holds a dot.


class Keys:
    def __init__(self, folder: Path, owner: str) -> None:
        self._folder = folder
        path = folder / f"{owner}.key_secret"
        self.secret = _read(path, "secret")
        self.own = zmq.curve_public(self.secret)
        if stat.S_IMODE(path.stat().st_mode) & 0o077:
            raise InputError(f"{path}: other users can read this private key; run chmod 600 on it")
        if self.own != self.public(owner):
            raise InputError(f"{path}: does not match {owner}.key; copy both from one key folder")

    def public(self, name: str) -> bytes:
        return _read(self._folder / f"{name}.key", "public")


def generate_keys(folder: Path, names: Iterable[str]) -> list[str]:
    """Make the pairs that are missing, and return whose they are. None is ever overwritten."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    made = []
    for name in (*names, OPERATOR, WORLD):
        public_path, secret_path = folder / f"{name}.key", folder / f"{name}.key_secret"
        if public_path.exists() or secret_path.exists():
            continue
        public, secret = zmq.curve_keypair()
        _write(secret_path, {"secret": secret.decode()}, 0o600)
        _write(public_path, {"public": public.decode()}, 0o644)
        made.append(name)
    return made


def _write(path: Path, content: dict[str, str], mode: int) -> None:
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
        file.write(json.dumps({"format": FORMAT} | content) + "\n")


def _read(path: Path, field: str) -> bytes:
    if not path.exists():
        raise InputError(f"{path}: is missing; make it with `covey keygen`, or copy it here")
    try:
        content = json.loads(read_text(path, 4096))
        key: bytes = content[field].encode("ascii")
        if content["format"] != FORMAT or len(key) != 40:
            raise ValueError
        zmq.curve_public(key)  # Fails unless the text is Z85.
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, zmq.ZMQError):
        raise InputError(f"{path}: is not a covey key of format {FORMAT}; copy it again") from None
    return key
