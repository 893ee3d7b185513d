"""What no public source shows of the real node, as this simulator has it.
docs/adva.md lists the same."""

from simulators.snmp import Status

# Channel 1 of a card that numbers its channels, in GHz.
FIRST_CHANNEL = 196000

# The answer to a step that comes out of order.
REFUSAL = Status.INCONSISTENT_VALUE

# A multiplexed port starts in automatic service, and all else disabled.
MUX_ADMIN, INITIAL_ADMIN = 3, 6

# The event that ends an equalization that has worked.
EQUALIZED = "passed"

# A channel on a client port of a card that numbers its channels.
NUMBERED_CLIENT_CHANNEL = "{port}-{number}"

# A jumper's end is named after its port, with this in place of OM or CH.
JUMPER_END = "PTP"

# Card types that the simulator needs and no source gives.
AMPLIFIER_TYPE, TRANSPONDER_TYPE = 901, 902

# In the new tree: the free channels of lines, and the table that makes them.
# Both follow from the order of their neighbours in the MIB.
FREE_LINE_CHANNELS, LINE_CHANNEL_TABLE = (1, 13, 1, 6), (3, 10, 1, 1)

# The low octet of a client port's number there.
CLIENT_PORT_OCTET = 0x41
