"""The part of the Chronos car's protobuf schema that covey uses. Other fields are skipped."""

from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

_Field = descriptor_pb2.FieldDescriptorProto
_SCALARS = {"bool": _Field.TYPE_BOOL, "float": _Field.TYPE_FLOAT}
_MESSAGES = {
    "Packet": {
        1: ("ping", "Ping"),
        2: ("control_input", "SingleControlInput"),
        3: ("car_state", "CarState"),
        10: ("reference", "CarReference"),
    },
    "Ping": {1: ("should_bounce", "bool")},
    "SingleControlInput": {1: ("torque_ref", "float"), 2: ("steer_ref", "float")},
    "CarReference": {1: ("throttle", "float"), 12: ("angle", "float")},
    "CarState": {7: ("battery_state", "BatteryState")},
    "BatteryState": {1: ("voltage", "float")},
}


def _build_packet() -> Any:
    file = descriptor_pb2.FileDescriptorProto(name="chronos.proto", syntax="proto2")
    for message_name, fields in _MESSAGES.items():
        message = file.message_type.add(name=message_name)
        for number, (name, kind) in fields.items():
            field = message.field.add(name=name, number=number, label=_Field.LABEL_OPTIONAL)
            if kind in _SCALARS:
                field.type = _SCALARS[kind]
            else:
                field.type, field.type_name = _Field.TYPE_MESSAGE, f".{kind}"
    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(file.SerializeToString())
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Packet"))


Packet = _build_packet()
