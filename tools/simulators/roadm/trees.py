"""A node as each generation of its MIB shows it."""

import itertools
from abc import ABC, abstractmethod
from functools import partial
from typing import Callable, Collection, Iterator, NamedTuple

from simulators.roadm import choices
from simulators.roadm.equipment import CHANNEL_CODES, Entity, Kind
from simulators.roadm.provisioning import (Cross, Provisioning, Subject,
                                           faces_line, require)
from simulators.snmp import Commit, Mib, Oid, Status, Value, oid
from simulators.snmp.ber import Binding

A = oid("1.3.6.1.4.1.2544.2")
L = oid("1.3.6.1.4.1.2544.1.11.2")
F = oid("1.3.6.1.4.1.2544.1.11.7")
CAPABILITIES = oid("1.3.6.1.4.1.2544.1.11.9")

ONE_WAY, TWO_WAY = 1, 2
NORMAL, OUTAGE = 1, 3
MAJOR = 3
IDLE = 1

Write = Callable[[Subject, str, Value], Commit]


class Table(NamedTuple):
    entry: Oid
    columns: dict[str, int]

    def cells(self, index: Oid, values: dict[str, Value]) -> list[Binding]:
        return [((*self.entry, column, *index), values[name])
                for name, column in self.columns.items() if name in values]


def bits(numbers: Collection[int]) -> bytes:
    size = max(numbers, default=0) // 8 + 1
    return sum(1 << 8 * size - 1 - each for each in numbers).to_bytes(size,
                                                                      "big")


class Tree(ABC):
    """Keeps the MIB in step with the node, and passes writes on."""

    events: dict[str, int]  # Those that it has, by their last number.
    conditions: dict[str, int]
    trap_root: Oid
    alarm_column: Oid
    tables: tuple[Table, ...]
    cross_capabilities: Table

    def __init__(self, node: Provisioning, mib: Mib, write: Write) -> None:
        self.node = node
        self.mib = mib
        self._write = write
        self._entities: dict[Oid, Entity] = {}
        self._shown: dict[object, set[Oid]] = {}
        for table in self.tables:
            for name, column in table.columns.items():
                if name != "oper":
                    mib.writable((*table.entry, column),
                                 partial(self._prepare, table, name))

    @abstractmethod
    def entity_index(self, entity: Entity) -> Oid: ...

    @abstractmethod
    def index(self, subject: Subject) -> Oid: ...

    @abstractmethod
    def _split(self, index: Oid) -> list[Oid]:
        """The indexes of the one or two entities that an index names."""

    @abstractmethod
    def _tables_of(self, subject: Subject) -> list[Table]: ...

    @abstractmethod
    def _entity_cells(self, entity: Entity) -> Iterator[Binding]: ...

    @abstractmethod
    def _jumper_cells(self) -> Iterator[Binding]: ...

    def _prepare(self, table: Table, column: str, index: Oid,
                 value: Value) -> Commit:
        parts = self._split(index)
        require(all(part in self._entities for part in parts),
                Status.NO_CREATION)
        named = [self._entities[part] for part in parts]
        subject: Subject = Cross(*named) if len(named) == 2 else named[0]
        require(self.index(subject) == index
                and table in self._tables_of(subject), Status.NO_CREATION)
        return self._write(subject, column, value)

    def _replace(self, key: object, cells: list[Binding]) -> None:
        names = {name for name, _ in cells}
        for name in self._shown.get(key, set()) - names:
            self.mib.remove(name)
        self._shown[key] = names
        for name, value in cells:
            self.mib.put(name, value)

    def _row_cells(self, subject: Subject) -> Iterator[Binding]:
        node, index = self.node, self.index(subject)
        values: dict[str, Value] = {
            **node.rows[subject].values, "status": int(node.status(subject)),
            "oper": NORMAL if node.in_service(subject) else OUTAGE}
        if isinstance(subject, Entity) and faces_line(subject):
            values["equalize"] = IDLE
        for table in self._tables_of(subject):
            yield from table.cells(index, values)
        if isinstance(subject, Cross) and node.admin_states(subject):
            allowed = {**node.settings(subject),
                       "admin": node.admin_states(subject)}
            yield from self.cross_capabilities.cells(
                index, {name: bits(each) for name, each in allowed.items()})

    def show(self, subject: Subject) -> None:
        cells: list[Binding] = []
        if isinstance(subject, Entity):
            self._entities[self.entity_index(subject)] = subject
            cells += self._entity_cells(subject)
        if subject in self.node.rows:
            cells += self._row_cells(subject)
        self._replace(subject, cells)

    def show_equipment(self) -> None:
        for entity in self.node.equipment:
            self.show(entity)
        self._replace("jumpers", list(self._jumper_cells()))

    def show_alarms(self, alarms: set[tuple[Entity, str]]) -> None:
        self._replace("alarms", [
            ((*self.alarm_column, *self.entity_index(entity),
              self.conditions[name]), MAJOR) for entity, name in alarms])

    def _jumper_ends(self) -> dict[Entity, int]:
        ports = dict.fromkeys(port for jumper in self.node.equipment.jumpers
                              for port in jumper[:2])
        return {port: number for number, port in enumerate(ports, 1)}


def end_aid(port: Entity) -> str:
    return f"{choices.JUMPER_END}-{port.name}" if port.parent else port.aid


class OldTree(Tree):
    events = {"started": 3089, "failed": 3090, "completed": 3091,
              "denied": 3100, "not needed": 3101, "passed": 3102, "busy": 3103,
              "equalizing": 1205, "loss of signal": 1034,
              "entity created": 4, "entity deleted": 5, "entity changed": 21,
              "cross created": 10, "cross deleted": 11, "cross changed": 101}
    conditions = {"loss of signal": 1034, "equalizing": 1205}
    trap_root = (*L, 3, 0)
    alarm_column = (*L, 1, 2, 1, 1, 2)

    STATE = Table((*L, 4, 1, 1, 1), {"admin": 1, "oper": 2})
    INTERFACE = Table((*L, 4, 3, 1, 1), {"equalize": 7})
    PORT = Table((*L, 5, 4, 1, 1),
                 {"status": 1, "type": 3, "admin": 32, "channel": 73})
    CHANNEL = Table((*L, 5, 4, 4, 1), {"status": 1, "admin": 7})
    LINE_CHANNEL = Table((*L, 5, 4, 46, 1), {"status": 1})
    CROSS = Table((*L, 5, 6, 3, 1),
                  {"status": 3, "direction": 4, "red_line": 5, "admin": 6,
                   "alias": 8, "path_node": 10, "facility": 11})
    CROSS_DATA = Table((*L, 4, 5, 5, 1), {"oper": 5})
    tables = STATE, INTERFACE, PORT, CHANNEL, LINE_CHANNEL, CROSS, CROSS_DATA
    cross_capabilities = Table(
        (*L, 5, 6, 4, 1),
        {"direction": 4, "admin": 6, "path_node": 10, "facility": 11})

    ENTITY = Table((*A, 5, 5, 2, 1), {"parent": 2, "class": 3, "aid": 5,
                                      "assignment": 7, "equipped": 8})
    JUMPER = Table((*L, 4, 5, 3, 1), {"type": 1, "start": 2, "end": 3})
    CLASSES = {Kind.CARD: 9, Kind.CHANNEL: 15, Kind.LINE: 39,
               Kind.LINE_CHANNEL: 40, Kind.EXTERNAL: 65}
    PORT_CLASSES = {"C": 13, "N": 14, "U": 24}
    FIRST_END, FIRST_JUMPER = 0x1000, 0x2000

    def __init__(self, node: Provisioning, mib: Mib, write: Write) -> None:
        super().__init__(node, mib, write)
        self._numbers: dict[Entity, int] = {}
        # They tell nothing, not even by their order.
        self._free_numbers = (0x10000 + each * 2654435761 % 0x7ffe0000
                              for each in itertools.count(1))

    def entity_index(self, entity: Entity) -> Oid:
        if entity not in self._numbers:
            self._numbers[entity] = next(self._free_numbers)
        return (self._numbers[entity],)

    def index(self, subject: Subject) -> Oid:
        ends = subject if isinstance(subject, Cross) else (subject,)
        return tuple(self.entity_index(end)[0] for end in ends)

    def _split(self, index: Oid) -> list[Oid]:
        return [index[:1], index[1:]] if len(index) == 2 else [index]

    def _tables_of(self, subject: Subject) -> list[Table]:
        if isinstance(subject, Cross):
            return [self.CROSS, self.CROSS_DATA]
        return {Kind.MUX: [self.PORT, self.STATE],
                Kind.SINGLE: [self.PORT, self.STATE],
                Kind.CHANNEL: [self.CHANNEL, self.STATE, self.INTERFACE],
                Kind.LINE_CHANNEL: [self.LINE_CHANNEL]}.get(subject.kind, [])

    def _entity_cells(self, entity: Entity) -> Iterator[Binding]:
        index = self.entity_index(entity)
        parent = self.entity_index(entity.parent) if entity.parent else (0,)
        assigned = not entity.parent or self.node.is_active(entity)
        yield from self.ENTITY.cells(index, {
            "parent": parent[0], "aid": entity.aid, "equipped": 1,
            "class": (self.CLASSES.get(entity.kind)
                      or self.PORT_CLASSES[entity.role]),
            "assignment": 1 if assigned else 2})
        if entity.parent:
            yield (*A, 5, 5, 3, 1, 1, *parent, *index), index[0]
        if entity.type:
            yield (*L, 5, 2, 1, 1, 3, *index), int(entity.type)
            yield (*L, 5, 2, 1, 1, 22, *index), entity.number
        elif entity.kind is Kind.LINE:
            yield (*L, 5, 4, 43, 1, 1, *index), 1
        elif entity.kind is Kind.EXTERNAL:
            yield (*L, 4, 3, 43, 1, 2, *index), min(
                code for code, frequency in CHANNEL_CODES.items()
                if frequency == entity.frequency)
        elif assigned and (states := self.node.admin_states(entity)):
            yield (*L, 4, 1, 2, 1, 1, *index), bits(states)

    def _jumper_cells(self) -> Iterator[Binding]:
        ends = {port: self.FIRST_END + number
                for port, number in self._jumper_ends().items()}
        for port, number in ends.items():
            table = 10 if port.parent else 11
            yield (*A, 5, 5, table, 1, 5, number), end_aid(port)
        for number, (start, end, two_way) in enumerate(
                self.node.equipment.jumpers, self.FIRST_JUMPER):
            yield from self.JUMPER.cells((number,), {
                "type": TWO_WAY if two_way else ONE_WAY,
                "start": ends[start], "end": ends[end]})


class NewTree(Tree):
    events = {"started": 37, "failed": 38, "completed": 39, "denied": 40,
              "not needed": 41, "passed": 42, "busy": 43, "equalizing": 22,
              "loss of signal": 11, "card inserted": 10001}
    conditions = {"loss of signal": 11, "equalizing": 22}
    trap_root = (*F, 5, 0)
    alarm_column = (*F, 4, 7, 1, 2)

    MUX = Table((*F, 3, 6, 1, 1), {"status": 1, "admin": 29, "oper": 46})
    SINGLE = Table((*F, 3, 4, 1, 1), {"status": 1, "type": 2, "admin": 3,
                                      "oper": 7, "channel": 28})
    CHANNEL = Table((*F, 3, 4, 2, 1), {"status": 1, "width": 2, "admin": 9,
                                       "oper": 10, "equalize": 13})
    LINE_CHANNEL = Table((*F, *choices.LINE_CHANNEL_TABLE), {"status": 1})
    CROSS = Table((*F, 3, 2, 6, 1),
                  {"status": 1, "admin": 2, "red_line": 3, "direction": 5,
                   "alias": 7, "path_node": 8, "oper": 12, "facility": 14})
    LINE_CROSS = Table((*F, 3, 2, 7, 1),
                       {"status": 1, "red_line": 2, "direction": 4, "alias": 6})
    tables = MUX, SINGLE, CHANNEL, LINE_CHANNEL, CROSS, LINE_CROSS
    cross_capabilities = Table(
        (*CAPABILITIES, 3, 2, 6, 1),
        {"admin": 2, "direction": 4, "path_node": 6, "facility": 8})

    # For each kind: its class, and its AID's column once made and while free.
    KINDS: dict[Kind, tuple[int, Oid, Oid]] = {
        Kind.CARD: (6, (2, 2, 1, 6), ()),
        Kind.LINE: (14, (2, 4, 1, 6), ()),
        Kind.MUX: (15, (2, 17, 1, 6), (1, 40, 1, 6)),
        Kind.SINGLE: (16, (2, 7, 1, 6), (1, 20, 1, 6)),
        Kind.CHANNEL: (18, (2, 7, 1, 6), (1, 7, 1, 6)),
        Kind.LINE_CHANNEL: (49, (2, 4, 1, 6), choices.FREE_LINE_CHANNELS),
    }
    END_CLASS, FIBRE_CLASS, CROSS_CLASS = 12, 42, 47
    NETWORK_PORT, UPGRADE_PORT = 33152, 33408

    def entity_index(self, entity: Entity) -> Oid:
        kind, card = self.KINDS[entity.kind][0], entity.card
        is_channel = entity.kind in (Kind.CHANNEL, Kind.LINE_CHANNEL)
        channel = entity.frequency // 10 if is_channel else 0
        if card.kind is Kind.LINE:
            return card.number, 0, 0, channel, kind
        port = entity.parent if is_channel and entity.parent else entity
        number = {"": 0, "N": self.NETWORK_PORT, "U": self.UPGRADE_PORT,
                  "C": port.number << 8 | choices.CLIENT_PORT_OCTET}[port.role]
        return 1, card.slot, number, channel, kind

    def index(self, subject: Subject) -> Oid:
        if isinstance(subject, Entity):
            return self.entity_index(subject)
        return (*self.entity_index(subject.source),
                *self.entity_index(subject.sink), self.CROSS_CLASS)

    def _split(self, index: Oid) -> list[Oid]:
        return [index[:5], index[5:10]] if len(index) == 11 else [index]

    def _tables_of(self, subject: Subject) -> list[Table]:
        if isinstance(subject, Cross):
            return [self.LINE_CROSS if subject.on_line else self.CROSS]
        return {Kind.MUX: [self.MUX], Kind.SINGLE: [self.SINGLE],
                Kind.CHANNEL: [self.CHANNEL],
                Kind.LINE_CHANNEL: [self.LINE_CHANNEL]}.get(subject.kind, [])

    def _aid_cell(self, entity: Entity) -> Oid:
        return *F, *self.KINDS[entity.kind][1], *self.entity_index(entity)

    def _entity_cells(self, entity: Entity) -> Iterator[Binding]:
        index = self.entity_index(entity)
        if entity.parent and not self.node.is_active(entity):
            yield (*F, *self.KINDS[entity.kind][2], *index), entity.aid
            return
        yield self._aid_cell(entity), entity.aid
        if entity.type:
            yield (*F, 2, 2, 1, 7, *index), int(entity.type)
        elif entity.parent and entity.kind in (Kind.SINGLE, Kind.CHANNEL):
            yield (*F, 2, 7, 1, 9, *index), self._aid_cell(entity.parent)

    def _jumper_cells(self) -> Iterator[Binding]:
        ends = {port: (number, 0, 0, 0, self.END_CLASS)
                for port, number in self._jumper_ends().items()}
        for port, index in ends.items():
            yield (*F, 2, 10, 1, 6, *index), end_aid(port)
            yield (*F, 2, 10, 1, 12, *index), self._aid_cell(port)
        for start, end, two_way in self.node.equipment.jumpers:
            yield ((*F, 7, 1, 2, 1, 2, *ends[start], *ends[end],
                    self.FIBRE_CLASS), TWO_WAY if two_way else ONE_WAY)
