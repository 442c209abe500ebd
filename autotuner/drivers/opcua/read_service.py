"""The Read service, at a fraction of the cost of asyncua's general codec (OPC 10000-6, 5.2.2.17).

Each node is encoded once, and plain numbers are unpacked directly. Anything else goes through asyncua.
"""

import struct
from dataclasses import dataclass

from asyncua import Client, ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import Primitives, nodeid_from_binary, struct_from_binary, struct_to_binary

from autotuner.drivers.number_types import NUMBER_TYPES, NumberType

NUMBER_VARIANTS: dict[ua.VariantType, NumberType] = {
    ua.VariantType[variant]: NUMBER_TYPES[name]
    for variant, name in {
        "Boolean": "bool",
        "SByte": "int8",
        "Byte": "uint8",
        "Int16": "int16",
        "UInt16": "uint16",
        "Int32": "int32",
        "UInt32": "uint32",
        "Int64": "int64",
        "UInt64": "uint64",
        "Float": "float32",
        "Double": "float64",
    }.items()
}
_HAS_VALUE, _HAS_STATUS, _HAS_SOURCE_TIME, _HAS_SERVER_TIME = 1, 2, 4, 8
_COUNT = struct.Struct("<i")
# The oldest value that will do, which timestamps to return, and the number of nodes.
_PARAMETERS = struct.Struct("<dii")


def _layouts() -> dict[bytes, tuple[ua.VariantType, struct.Struct]]:
    """By the first two bytes of a DataValue: the mask of its fields, and the type of its value."""
    layouts = {}
    for variant_type, number_type in NUMBER_VARIANTS.items():
        for mask in range(_HAS_VALUE, 2 * _HAS_SERVER_TIME, 2):
            status = "I" if mask & _HAS_STATUS else ""
            times = "8x" * (mask & (_HAS_SOURCE_TIME | _HAS_SERVER_TIME)).bit_count()
            layout = struct.Struct(f"<2x{number_type.code}{status}{times}")
            layouts[bytes([mask, variant_type.value])] = variant_type, layout
    return layouts


_LAYOUTS = _layouts()


@dataclass(slots=True)
class Answer:
    """What the server holds for one node. Without a value, `value` is None."""

    variant_type: ua.VariantType
    value: object
    status: int = ua.StatusCodes.Good

    @classmethod
    def of(cls, data: ua.DataValue) -> "Answer":
        variant = data.Value or ua.Variant()
        return cls(variant.VariantType, variant.Value, data.StatusCode.value if data.StatusCode else 0)


class AlreadyEncoded(bytes):
    """asyncua looks up how to write a field in `Primitives`, by the name of its type."""

    pack = staticmethod(bytes)


setattr(Primitives, AlreadyEncoded.__name__, AlreadyEncoded)


@dataclass
class _Request:
    TypeId: ua.NodeId
    RequestHeader: ua.RequestHeader
    Parameters: AlreadyEncoded


_READ_REQUEST = ua.ReadRequest().TypeId


def encode(node: ua.NodeId, attribute: ua.AttributeIds = ua.AttributeIds.Value) -> bytes:
    return struct_to_binary(ua.ReadValueId(NodeId=node, AttributeId=attribute))


async def read(client: Client, encoded: list[bytes]) -> list[Answer]:
    """Raises what asyncua's own read would."""
    parameters = _PARAMETERS.pack(0, ua.TimestampsToReturn.Neither, len(encoded)) + b"".join(encoded)
    request = _Request(_READ_REQUEST, ua.RequestHeader(), AlreadyEncoded(parameters))
    response = await client.uaclient._send_request(request)
    nodeid_from_binary(response)
    struct_from_binary(ua.ResponseHeader, response).ServiceResult.check()
    return decode(bytes(response.read(len(response))))


def decode(results: bytes) -> list[Answer]:
    answers, position = [], _COUNT.size
    try:
        for _ in range(_COUNT.unpack_from(results)[0]):
            if known := _LAYOUTS.get(results[position : position + 2]):
                variant_type, layout = known
                answers.append(Answer(variant_type, *layout.unpack_from(results, position)))
                position += layout.size
            else:
                rest = Buffer(results, position)
                answers.append(Answer.of(struct_from_binary(ua.DataValue, rest)))
                position = len(results) - len(rest)
    except struct.error as error:
        raise ua.UaError("the answer to a read was cut short") from error
    return answers
