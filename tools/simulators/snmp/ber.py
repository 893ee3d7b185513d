"""SNMP's values and PDUs, in the Basic Encoding Rules (RFC 3416)."""

from dataclasses import dataclass
from enum import Enum, IntEnum
from functools import lru_cache

INTEGER, OCTETS, OBJECT, SEQUENCE, IP_ADDRESS = 0x02, 0x04, 0x06, 0x30, 0x40


class Counter32(int):
    pass


class Gauge32(int):
    pass


class TimeTicks(int):
    pass


class Counter64(int):
    pass


class IpAddress(bytes):
    pass


class Nothing(Enum):
    NULL = 0x05
    NO_SUCH_OBJECT = 0x80
    NO_SUCH_INSTANCE = 0x81
    END_OF_MIB_VIEW = 0x82


class Kind(IntEnum):
    GET = 0xa0
    GET_NEXT = 0xa1
    RESPONSE = 0xa2
    SET = 0xa3
    GET_BULK = 0xa5
    INFORM = 0xa6
    TRAP = 0xa7
    REPORT = 0xa8


Oid = tuple[int, ...]
Value = int | bytes | str | Oid | Nothing
Binding = tuple[Oid, Value]

NUMBER_TAGS: dict[type[int], int] = {
    int: INTEGER, Counter32: 0x41, Gauge32: 0x42, TimeTicks: 0x43,
    Counter64: 0x46}
NUMBER_TYPES = {tag: kind for kind, tag in NUMBER_TAGS.items()}


def oid(text: str) -> Oid:
    return tuple(map(int, text.strip(".").split(".")))


def wrap(tag: int, body: bytes) -> bytes:
    if len(body) < 0x80:
        return bytes((tag, len(body))) + body
    size = (len(body).bit_length() + 7) // 8
    return bytes((tag, 0x80 | size)) + len(body).to_bytes(size, "big") + body


@lru_cache(maxsize=1 << 16)
def _encode_id(number: int) -> bytes:
    digits = [number & 0x7f]
    while number := number >> 7:
        digits.append(0x80 | number & 0x7f)
    return bytes(reversed(digits))


@lru_cache(maxsize=1 << 14)
def _encode_oid(name: Oid) -> bytes:
    ids = (40 * name[0] + name[1], *name[2:])
    return wrap(OBJECT, b"".join(map(_encode_id, ids)))


def encode(value: Value) -> bytes:
    if isinstance(value, tuple):
        return _encode_oid(value)
    if isinstance(value, int):
        size = (value + (value < 0)).bit_length() // 8 + 1
        return wrap(NUMBER_TAGS.get(type(value), INTEGER),
                    value.to_bytes(size, "big", signed=True))
    if isinstance(value, Nothing):
        return wrap(value.value, b"")
    if isinstance(value, str):
        return wrap(OCTETS, value.encode())
    return wrap(IP_ADDRESS if isinstance(value, IpAddress) else OCTETS, value)


def sequence(*values: Value) -> bytes:
    return wrap(SEQUENCE, b"".join(map(encode, values)))


@lru_cache(maxsize=1 << 14)
def _decode_oid(body: bytes) -> Oid:
    ids, number = [], 0
    for byte in body:
        number = number << 7 | byte & 0x7f
        if byte < 0x80:
            ids.append(number)
            number = 0
    first = min(ids[0] // 40, 2)
    return (first, ids[0] - 40 * first, *ids[1:])


class Reader:
    """Raises ValueError or IndexError for what is malformed."""

    def __init__(self, data: bytes) -> None:
        self.rest = data

    def item(self) -> tuple[int, bytes]:
        tag, size, start = self.rest[0], self.rest[1], 2
        if size >= 0x80:
            start += size & 0x7f
            size = int.from_bytes(self.rest[2:start], "big")
        if start + size > len(self.rest):
            raise ValueError("an item is cut short")
        body = self.rest[start:start + size]
        self.rest = self.rest[start + size:]
        return tag, body

    def take(self, wanted: int) -> bytes:
        tag, body = self.item()
        if tag != wanted:
            raise ValueError(f"tag {tag:#x} in place of {wanted:#x}")
        return body

    def enter(self) -> "Reader":
        return Reader(self.take(SEQUENCE))

    def integer(self) -> int:
        return int.from_bytes(self.take(INTEGER), "big", signed=True)

    def octets(self) -> bytes:
        return self.take(OCTETS)

    def value(self) -> Value:
        tag, body = self.item()
        if tag in NUMBER_TYPES:
            number = int.from_bytes(body, "big", signed=tag == INTEGER)
            return NUMBER_TYPES[tag](number)
        if tag == OBJECT:
            return _decode_oid(body)
        if tag == IP_ADDRESS:
            return IpAddress(body)
        return body if tag == OCTETS else Nothing(tag)


@dataclass
class Pdu:
    """In a GET_BULK, 'status' and 'index' are its two counts."""

    kind: Kind
    id: int
    bindings: list[Binding]
    status: int = 0
    index: int = 0

    def encode(self) -> bytes:
        head = encode(self.id) + encode(int(self.status)) + encode(self.index)
        bindings = b"".join(sequence(*binding) for binding in self.bindings)
        return wrap(self.kind, head + wrap(SEQUENCE, bindings))

    @classmethod
    def decode(cls, outer: Reader) -> "Pdu":
        tag, body = outer.item()
        reader = Reader(body)
        pdu = cls(Kind(tag), reader.integer(), [], reader.integer(),
                  reader.integer())
        bindings = reader.enter()
        while bindings.rest:
            pair = bindings.enter()
            pdu.bindings.append((_decode_oid(pair.take(OBJECT)), pair.value()))
        return pdu
