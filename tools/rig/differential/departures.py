"""Where Open vSwitch 3.1 departs from the specification.

The code that allows for one names it. docs/openflow-differences.md lists them.
"""

from enum import Enum, auto


class Departure(Enum):
    # It accepts these requests. Only the subject gets them, and must refuse.
    OUTPUT_TO_TABLE = auto()
    ABSENT_GROUP_IN_BUCKET = auto()
    GROUP_LOOP = auto()
    CHAINED_GROUP_DELETED = auto()
    IDENTICAL_OVERLAP = auto()
    UNCHECKED_MODIFY = auto()

    # It answers these differently, in a way that the comparison undoes.
    LATE_FLOW_REMOVED = auto()
    DOWN_PORT_SENDS = auto()
    GROUP_REFERENCES = auto()
    SILENT_REMOVAL = auto()
    PACKET_OUT_MISS = auto()
    PARTIAL_NO_PACKET_IN = auto()
    NO_RECV_COUNTED = auto()

    # No request or frame leads to these.
    ACTION_SET_AFTER_MISS = auto()
    MISS_AFTER_RECIRCULATION = auto()
    HIDDEN_ENTRIES = auto()
    TRANSPORT_PORTS_IN_10 = auto()
    PACKET_OUT_FROM_NO_RECV = auto()
    RESIZED_PACKET_BYTES = auto()
    LATE_PACKET_IN_COOKIE = auto()
    DEAD_GROUP_UNCOUNTED = auto()
    THREE_VLAN_TAGS = auto()
    PUSHED_VLAN_PRIORITY = auto()
    IN_PORT_CONTROLLER = auto()
    GROUP_NAMED_TWICE = auto()
    RECIRCULATED_ACTION_SET = auto()
