import random
import zlib

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from covey.protocol.wire.codec import MESSAGE_BYTES_MAX, VERSION, BadMessageError, decode, encode
from covey.protocol.wire.messages import (
    Ballot,
    ClockState,
    EmergencyStop,
    Heartbeat,
    PairBallot,
    PeerHeartbeat,
    Plan,
    PlanPair,
    Proposal,
    SetDemand,
    pack,
    unpack,
)
from tests.orders import order

SENDER = {"fleet": b"12345678", "sender": 1, "incarnation": 7}
BEAT = Heartbeat(
    **SENDER,
    sequence=3,
    sent=12.5,
    shift=-2.0,
    steady=True,
    ballot=Ballot(Proposal(5, b"a"), (Proposal(10, b"b"),), 10),
    switch=15,
    lacks=(2,),
    stride=5,
    latch=EmergencyStop(0, False),
    demand=0,
    mode="driving",
    state=(0.0, 1.0, 2.0, 0.5),
    state_age=0.0,
    pose_age=0.01,
    status="driving",
    battery=None,
)
PEER_BEAT = PeerHeartbeat(
    **SENDER,
    sequence=3,
    sent=12.5,
    echo=(1.0, 2.0),
    clock=ClockState(7, -2.0, True),
    tick=300,
    ballot=PairBallot(9, 1, (9, 1), PlanPair(3, 4), None, 3),
    pledged=-20,
    plan=4,
    wanted=True,
    latch=EmergencyStop(0, False),
    demand=0,
    absences=0,
    parked=False,
    seen=True,
    state=(0.0, 1.0, 2.0, 0.5),
    state_age=0.0,
    state_error=0.0,
)
PLAN = Plan(**SENDER, switch=15, positions=pack(np.float32([1.5, 2])), reaches=pack(np.zeros(2)))
ORDER = order([[1.0, 2.0], [0.0, 0.0]], 5.0)
DEMAND = SetDemand(serial=1, terms=[{"kind": "gaussian", "sigma": 0.3, "mean": [0, 0]}])
SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=300)
ANYTHING = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text()
    | st.binary(),
    lambda inner: (
        st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=8), inner, max_size=4)
    ),
    max_leaves=8,
)


def sealed(body):
    return body + zlib.crc32(body).to_bytes(4, "big")


def wire(kind, message, **changes):
    fields = (message._asdict() if isinstance(message, tuple) else message.model_dump()) | changes
    if kind in ("peer heartbeat", "order"):
        return sealed(msgpack.packb([5, kind, [*fields.values()]]))
    return sealed(msgpack.packb([1, kind, fields]))


def reason(data):
    with pytest.raises(BadMessageError) as error:
        decode(data)
    return error.value.reason


def decodes_or_is_refused(data):
    try:
        message = decode(data)
    except BadMessageError:
        return
    assert decode(encode(message)) == message  # NaN would not equal itself.


@pytest.mark.parametrize("message", [BEAT, PEER_BEAT, PLAN, DEMAND, ORDER])
def test_round_trip(message):
    assert decode(encode(message)) == message
    assert unpack(PLAN.positions).tolist() == [1.5, 2]


def test_each_kind_of_bad_message_has_its_reason():
    assert reason(b"") == reason(encode(BEAT)[:-9]) == "malformed"
    assert reason(sealed(b"\xdd\xff\xff\xff\xff")) == reason(sealed(b"\x91" * 5000)) == "malformed"
    assert reason(sealed(bytes(MESSAGE_BYTES_MAX))) == "oversized"
    assert reason(sealed(msgpack.packb([VERSION + 1, "anything"]))) == "version"
    assert reason(sealed(msgpack.packb([2, "peer heartbeat", {}]))) == "version"
    assert reason(sealed(msgpack.packb([3, "peer heartbeat", PEER_BEAT._asdict()]))) == "version"
    assert reason(sealed(msgpack.packb([5, "peer heartbeat", PEER_BEAT[:-1]]))) == "invalid"
    assert reason(wire("heartbeat", BEAT, unheard_of=1)) == "invalid"
    assert reason(wire("order", ORDER, steps=ORDER.steps[:-8])) == "invalid"
    assert reason(wire("order", ORDER, steps=b"")) == "invalid"
    assert reason(wire("heartbeat", BEAT, sent=float("nan"))) == "invalid"
    assert reason(wire("heartbeat", BEAT, state=[0.0, float("inf")])) == "invalid"
    assert reason(wire("plan", PLAN, positions=pack(np.array([np.nan, 0])))) == "invalid"
    assert reason(wire("plan", PLAN, positions=b"odd")) == "invalid"
    assert reason(wire("demand", DEMAND, terms=[{"kind": "python", "source": "a:b"}])) == "invalid"


@pytest.mark.parametrize("sign", [1, -1])
def test_packed_numbers_are_refused_from_just_above_their_limit(sign):
    for number in (0.0, 5e-324, 2.0**33, 1e12):
        assert decode(wire("plan", PLAN, positions=pack(np.array([0, sign * number]))))
    for number in (1.000001e12, 2.0**49, 1e300, np.inf, np.nan):
        assert reason(wire("plan", PLAN, positions=pack(np.array([0, sign * number])))) == "invalid"


def test_every_damaged_byte_is_noticed():
    data = encode(BEAT)
    for at in range(len(data)):
        assert reason(data[:at] + bytes([data[at] ^ 0x10]) + data[at + 1 :]) == "malformed"


def test_damage_behind_a_valid_checksum_never_crashes_the_decoder():
    rng = random.Random(0)
    for _ in range(5000):
        body = bytearray(encode(rng.choice([BEAT, PEER_BEAT, PLAN, DEMAND, ORDER]))[:-4])
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(body))
            body[at : at + rng.randint(0, 2)] = rng.randbytes(rng.randint(0, 2))
        decodes_or_is_refused(sealed(bytes(body)))


@SEEDED
@given(st.sampled_from(Heartbeat._fields), ANYTHING)
def test_any_value_in_any_field(field, value):
    decodes_or_is_refused(wire("heartbeat", BEAT, **{field: value}))


@SEEDED
@given(st.sampled_from(PeerHeartbeat._fields), ANYTHING)
def test_any_value_in_any_field_from_a_peer(field, value):
    decodes_or_is_refused(wire("peer heartbeat", PEER_BEAT, **{field: value}))


@SEEDED
@given(ANYTHING)
def test_any_structure(value):
    decodes_or_is_refused(sealed(msgpack.packb(value)))
    decodes_or_is_refused(sealed(msgpack.packb([VERSION, value, value])))
