"""The wire format: msgpack of `[version, kind, fields]`, then a CRC-32 of those bytes."""

import zlib

import msgpack
from pydantic import ValidationError

from covey.protocol.wire import messages
from covey.protocol.wire.messages import Message

MESSAGE_BYTES_MAX = 64 * 1024
OPERATOR_TOPIC = b"\x93"
"""How msgpack begins an array of three, and so every frame that is not for one agent."""

# A kind keeps the version that brought it, so that older programs read all that they know.
_KINDS: dict[tuple[int, str], type[Message]] = {
    (1, "heartbeat"): messages.Heartbeat,
    (1, "plan"): messages.Plan,
    (1, "latch"): messages.SetEmergencyStop,
    (1, "demand"): messages.SetDemand,
    (1, "drive"): messages.SimulatedCommand,
    (1, "poses"): messages.Poses,
    (2, "peer plan"): messages.PeerPlan,
    (2, "absences"): messages.SetAbsences,
    (2, "starts"): messages.ConfirmStarts,
    (2, "capture"): messages.RelayedCapture,
    (3, "peer heartbeat"): messages.PeerHeartbeat,
    (3, "order"): messages.Order,
    (3, "report"): messages.GuardianReport,
    (4, "hold"): messages.Hold,
}
VERSION = max(version for version, _ in _KINDS)
_NAMES = {kind: name for name, kind in _KINDS.items()}


class BadMessageError(Exception):
    """The sender's fault, not ours: count it by `reason`, and drop it."""

    def __init__(self, reason: str, detail: str = "") -> None:
        super().__init__(reason, detail)
        self.reason, self.detail = reason, detail


def encode(message: Message) -> bytes:
    body: bytes = msgpack.packb([*_NAMES[type(message)], message.model_dump()])
    if len(body) + 4 > MESSAGE_BYTES_MAX:
        raise ValueError(f"a message of {len(body)} bytes is over the limit of {MESSAGE_BYTES_MAX}")
    return body + _checksum(body)


def decode(data: bytes) -> Message:
    if len(data) > MESSAGE_BYTES_MAX:
        raise BadMessageError("oversized")
    body = data[:-4]
    if _checksum(body) != data[-4:]:
        raise BadMessageError("malformed")
    try:
        version, *rest = msgpack.unpackb(body, use_list=False, max_ext_len=0)
        is_outdated = (version, *rest[:1]) == (2, "peer heartbeat")
        if type(version) is int and (is_outdated or not 1 <= version <= VERSION):
            raise BadMessageError("version", f"speaks protocol version {version}, not {VERSION}")
        kind, fields = rest
        model = _KINDS[version, kind]
    except (ValueError, TypeError, KeyError, OverflowError, msgpack.UnpackException):
        raise BadMessageError("malformed") from None
    try:
        if type(version) is int:
            return model.model_validate(fields)
    except ValidationError:
        raise BadMessageError("invalid") from None
    raise BadMessageError("malformed")


def topic_of(receiver: int) -> bytes:
    """What goes before a message to one agent, so that ZeroMQ sends it to no other."""
    return b"@" + receiver.to_bytes(2, "big")


def prefix_of(kind: type[Message]) -> bytes:
    """How every message of this kind begins, so that it can be told without decoding."""
    return OPERATOR_TOPIC + b"".join(map(msgpack.packb, _NAMES[kind]))


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(4, "big")
