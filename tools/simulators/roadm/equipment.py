"""What is installed in a node. Frequencies are in GHz."""

from dataclasses import dataclass, field
from enum import Enum, IntEnum
from typing import Iterable, Iterator

from simulators.roadm import choices


class Kind(Enum):
    CARD = "MOD"
    MUX = "OM"
    SINGLE = "CH"
    CHANNEL = "VCH"
    LINE = "OL"
    LINE_CHANNEL = "WCH"
    EXTERNAL = "ECH"


class Card(IntEnum):
    EROADM = 120
    ROADM8_C40 = 148
    CCM8 = 158
    ROADM8_C80 = 178
    ROADM9_C96 = 224
    ROADM4_C96 = 239
    AMPLIFIER = choices.AMPLIFIER_TYPE
    TRANSPONDER = choices.TRANSPONDER_TYPE


GRID_100 = range(196000, 192000, -100)
GRID_50 = range(196000, 192000, -50)

# The client ports and the channels of each kind of ROADM.
ROADMS = {
    Card.EROADM: (0, GRID_100),
    Card.ROADM8_C40: (8, GRID_100),
    Card.ROADM8_C80: (8, GRID_50),
    Card.ROADM9_C96: (9, range(196000, 191200, -50)),
    Card.ROADM4_C96: (4, range(196000, 191200, -50)),
}

CHANNEL_CODES = {
    **{148 + step: 196000 - 100 * step for step in range(41)},
    **{108 + step: 195950 - 100 * step for step in range(40)},
    **{1 + 4 * group + step: first - 100 * step
       for group, first in enumerate((196000, 195500, 195000, 194500,
                                      193800, 193300, 192800, 192300))
       for step in range(4)},
    65: 195600, 66: 195100, 67: 194600, 68: 194100, 81: 194000, 69: 193900,
    70: 193400, 71: 192900, 72: 192400,
}


@dataclass(eq=False, repr=False)
class Entity:
    kind: Kind
    name: str  # The AID without its prefix.
    parent: "Entity | None" = None
    type: Card | None = None  # Of a card.
    slot: int = 0
    role: str = ""  # Of a port: N, C or U.
    number: int = 0  # Of a line, a client port, or a ROADM in its node.
    frequency: int = 0  # Unless it is tunable.
    children: list["Entity"] = field(default_factory=list)

    def __repr__(self) -> str:
        return self.aid

    @property
    def aid(self) -> str:
        return f"{self.kind.value}-{self.name}"

    @property
    def card(self) -> "Entity":
        """The card that it is on, or else the line or itself."""
        return self.parent.card if self.parent else self

    @property
    def on_roadm(self) -> bool:
        return self.card.type in ROADMS

    @property
    def tunable(self) -> bool:
        return self.kind is Kind.SINGLE and not self.frequency

    def port(self, name: str) -> "Entity":
        return next(port for port in self.children
                    if port.name == f"{self.name}-{name}")

    def channel(self, frequency: int) -> "Entity | None":
        """What carries the frequency on this port or line."""
        return next((each for each in (self, *self.children)
                     if each.frequency == frequency), None)


class Equipment:
    """With 'channels', cards and lines have only those, which keeps the MIB
    small. All is in shelf 1."""

    def __init__(self, channels: Iterable[int] | None = None) -> None:
        self._channels = None if channels is None else set(channels)
        self._entities: dict[str, Entity] = {}
        self.jumpers: list[tuple[Entity, Entity, bool]] = []

    def __getitem__(self, aid: str) -> Entity:
        return self._entities[aid]

    def __iter__(self) -> Iterator[Entity]:
        return iter(self._entities.values())

    def _add(self, entity: Entity) -> Entity:
        self._entities[entity.aid] = entity
        if entity.parent:
            entity.parent.children.append(entity)
        return entity

    def _fitted(self, grid: Iterable[int]) -> list[int]:
        return [frequency for frequency in grid
                if self._channels is None or frequency in self._channels]

    def _card(self, slot: int, kind: Card, number: int = 0) -> Entity:
        return self._add(Entity(Kind.CARD, f"1-{slot}", type=kind, slot=slot,
                                number=number))

    def _port(self, card: Entity, kind: Kind, role: str, number: int = 0,
              frequency: int = 0) -> Entity:
        return self._add(Entity(kind, f"{card.name}-{role}{number or ''}", card,
                                role=role, number=number, frequency=frequency))

    def _add_channels(self, port: Entity, grid: range) -> None:
        for frequency in self._fitted(grid):
            number = (choices.FIRST_CHANNEL - frequency) // 100 + 1
            if grid is not GRID_100:
                name = f"{port.name}-{frequency // 10}"
            elif port.role == "N":
                name = f"{port.name}{number}"
            else:
                name = choices.NUMBERED_CLIENT_CHANNEL.format(port=port.name,
                                                              number=number)
            self._add(Entity(Kind.CHANNEL, name, port, frequency=frequency))

    def line(self, number: int) -> Entity:
        line = self._add(Entity(Kind.LINE, str(number), number=number))
        for frequency in self._fitted(ROADMS[Card.ROADM9_C96][1]):
            self._add(Entity(Kind.LINE_CHANNEL, f"{number}-{frequency // 10}",
                             line, frequency=frequency))
        return line

    def roadm(self, slot: int, kind: Card, number: int) -> Entity:
        card = self._card(slot, kind, number)
        n_clients, grid = ROADMS[kind]
        self._add_channels(self._port(card, Kind.MUX, "N"), grid)
        for client in range(1, n_clients + 1):
            self._add_channels(self._port(card, Kind.MUX, "C", client), grid)
        if kind is Card.EROADM:
            self._port(card, Kind.MUX, "U")
            for frequency in self._fitted(grid):
                self._port(card, Kind.SINGLE, "C", grid.index(frequency) + 1,
                           frequency)
        return card

    def ccm(self, slot: int) -> Entity:
        """A multiplexer whose client ports tune to any channel."""
        card = self._card(slot, Card.CCM8)
        self._port(card, Kind.MUX, "N")
        for client in range(1, 9):
            self._port(card, Kind.SINGLE, "C", client)
        return card

    def amplifier(self, slot: int) -> Entity:
        card = self._card(slot, Card.AMPLIFIER)
        self._port(card, Kind.MUX, "N")
        self._port(card, Kind.MUX, "C")
        return card

    def transponder(self, slot: int) -> Entity:
        """Returns its tunable network port."""
        card = self._card(slot, Card.TRANSPONDER)
        self._port(card, Kind.SINGLE, "C")
        return self._port(card, Kind.SINGLE, "N")

    def external(self, number: int, frequency: int) -> Entity:
        """Somebody else's laser, which is always on."""
        return self._add(Entity(Kind.EXTERNAL, str(number), number=number,
                                frequency=frequency))

    def jumper(self, start: Entity, end: Entity, two_way: bool = True) -> None:
        self.jumpers.append((start, end, two_way))

    def onward(self, port: Entity) -> list[Entity]:
        """Where light that leaves a port comes in."""
        return ([end for start, end, _ in self.jumpers if start is port]
                + [start for start, end, two_way in self.jumpers
                   if end is port and two_way])


def two_degrees(roadm: Card,
                channels: Iterable[int] | None = None) -> Equipment:
    """A node between two lines. Transponders are in slots 11, 12 and 13.

        OL-1 - amplifier - ROADM 1 ------- ROADM 2 - OL-2
                             |                |
                            CCM8             CCM8
                           /    \\              |
                          11    12             13
    """
    node = Equipment(channels)
    amplifier = node.amplifier(1)
    first, second = node.roadm(2, roadm, 1), node.roadm(4, roadm, 2)
    node.jumper(node.line(1), amplifier.port("N"))
    node.jumper(amplifier.port("C"), first.port("N"))
    node.jumper(node.line(2), second.port("N"))
    node.jumper(first.port("C2"), second.port("C1"))
    for card, slots in (first, (11, 12)), (second, (13,)):
        ccm = node.ccm(card.slot + 4)
        node.jumper(card.port(f"C{card.number}"), ccm.port("N"))
        for client, slot in enumerate(slots, 1):
            node.jumper(ccm.port(f"C{client}"), node.transponder(slot))
    return node
