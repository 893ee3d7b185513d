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

    # It answers these differently, in a way that the comparison undoes.
    LATE_FLOW_REMOVED = auto()

    # These abort it, so no request leads to them.
    GROUP_NAMED_TWICE = auto()
    RECIRCULATED_ACTION_SET = auto()
