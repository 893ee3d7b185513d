"""What a manager may create, change and destroy, and in what order."""

from dataclasses import dataclass, field
from enum import IntEnum
from functools import partial
from typing import Collection, NamedTuple

from simulators.roadm import choices
from simulators.roadm.equipment import (CHANNEL_CODES, GRID_100, ROADMS, Card,
                                        Entity, Equipment, Kind)
from simulators.snmp import Commit, Refusal, Status, Value


class RowStatus(IntEnum):
    ACTIVE = 1
    NOT_IN_SERVICE = 2
    NOT_READY = 3
    CREATE_AND_WAIT = 5
    DESTROY = 6


IS, AINS, MGT, MT, DSBLD = 2, 3, 4, 5, 6
YES, NO = 1, 2
BI, UNI = 1, 2
OTU2, OCH, OM, OPTICAL = 2, 28, 29, 161
WIDTH_50, WIDTH_100 = 1, 3
MAX_ALIAS = 40


class Cross(NamedTuple):
    source: Entity
    sink: Entity

    @property
    def aid(self) -> str:
        return f"CRS_CH-{self.source.aid},{self.sink.aid}"

    @property
    def on_line(self) -> bool:
        return Kind.LINE_CHANNEL in (self.source.kind, self.sink.kind)


Subject = Entity | Cross


@dataclass
class Row:
    active: bool = False
    values: dict[str, Value] = field(default_factory=dict)


def require(condition: object, status: Status = choices.REFUSAL) -> None:
    if not condition:
        raise Refusal(status)


def faces_line(entity: Entity) -> bool:
    """Whether it is a channel on the network port of a ROADM."""
    return (entity.kind is Kind.CHANNEL and entity.parent is not None
            and entity.parent.role == "N")


def adds_to(client: Entity, channel: Entity) -> bool:
    card, port = channel.card, client.parent
    if client.card is not card or not port or faces_line(client):
        return False
    if card.type in (Card.ROADM8_C40, Card.ROADM8_C80):
        return port.number == card.number
    return client.kind in (Kind.CHANNEL, Kind.SINGLE)


class Provisioning:
    def __init__(self, equipment: Equipment, generation: str) -> None:
        self.equipment = equipment
        self.is_new = generation == "new"
        self.rows: dict[Subject, Row] = {}

    def crosses(self) -> list[Cross]:
        return [each for each in self.rows if isinstance(each, Cross)]

    def is_active(self, subject: Subject) -> bool:
        return subject in self.rows and self.rows[subject].active

    def in_service(self, subject: Subject) -> bool:
        if isinstance(subject, Cross):
            needs = list(subject)
        elif subject.kind is Kind.EXTERNAL:
            return True
        elif subject.kind is Kind.CHANNEL and subject.parent:
            needs = [subject.parent]
        else:
            needs = []
        return (self.is_active(subject) and all(map(self.in_service, needs))
                and self.rows[subject].values.get("admin", IS) in (IS, AINS))

    def frequency(self, entity: Entity) -> int:
        code = self.rows.get(entity, Row()).values.get("channel")
        return (CHANNEL_CODES[code] if isinstance(code, int)
                else entity.frequency)

    def admin_states(self, subject: Subject) -> Collection[int]:
        """Empty for what has no admin state."""
        if isinstance(subject, Cross):
            return () if subject.on_line and self.is_new else (IS, MGT, DSBLD)
        if subject.kind is Kind.LINE_CHANNEL:
            return ()
        if subject.card.type is Card.TRANSPONDER and not self.is_new:
            return AINS, MGT, MT, DSBLD
        return IS, AINS, MGT, MT, DSBLD

    def _cross_settings(self, cross: Cross) -> dict[str, Collection[int]]:
        settings: dict[str, Collection[int]] = {"direction": (BI,)}
        if cross.on_line:
            return settings
        kind = cross.source.card.type
        if self.is_new or kind is Card.ROADM8_C40:
            settings["path_node"] = (1,)
        if kind is Card.ROADM8_C40:
            settings["facility"] = (OTU2,)
        elif (kind in (Card.ROADM4_C96, Card.ROADM9_C96)
              and not faces_line(cross.sink)):
            settings["facility"] = (OPTICAL,)
        return settings

    def settings(self, subject: Subject) -> dict[str, Collection[int]]:
        """The columns that a new row must be given, and their values."""
        if isinstance(subject, Cross):
            return self._cross_settings(subject)
        kind = subject.card.type
        if subject.kind is Kind.SINGLE:
            return {"type": (OTU2 if kind is Card.TRANSPONDER else OCH,),
                    **({"channel": CHANNEL_CODES} if subject.tunable else {})}
        if subject.kind is Kind.MUX and not self.is_new:
            return {"type": (OM,)}
        if subject.kind is Kind.CHANNEL and self.is_new and kind:
            wide = ROADMS[kind][1] is GRID_100
            return {"width": (WIDTH_100 if wide else WIDTH_50,)}
        return {}

    def status(self, subject: Subject) -> RowStatus:
        row = self.rows[subject]
        if row.active:
            return RowStatus.ACTIVE
        ready = self.settings(subject).keys() <= row.values.keys()
        return RowStatus.NOT_IN_SERVICE if ready else RowStatus.NOT_READY

    def express_ports(self, start: Entity, end: Entity) -> list[Entity]:
        """The ports of one card from which a jumper leads to another."""
        return [port for port in start.children if port.role != "N" and any(
            far.card is end for far in self.equipment.onward(port))]

    def _is_possible(self, cross: Cross) -> bool:
        source, sink = cross
        if source is sink or self.frequency(source) != self.frequency(sink):
            return False
        if cross.on_line:
            return all(end.kind in (Kind.LINE_CHANNEL, Kind.EXTERNAL)
                       or end.card.type is Card.TRANSPONDER for end in cross)
        if faces_line(source) and faces_line(sink):
            return bool(self.express_ports(source.card, sink.card))
        return (faces_line(source) and adds_to(sink, source)
                or faces_line(sink) and adds_to(source, sink))

    def _check_creation(self, subject: Subject) -> None:
        require(subject not in self.rows)
        if isinstance(subject, Cross):
            require(all(self.is_active(end) or end.kind is Kind.EXTERNAL
                        for end in subject))
            require(self._is_possible(subject), Status.NO_CREATION)
        elif subject.kind is Kind.CHANNEL and subject.parent:
            require(self.is_active(subject.parent))

    def _check_activation(self, subject: Subject) -> None:
        require(subject in self.rows)
        require(self.status(subject) is not RowStatus.NOT_READY)
        if isinstance(subject, Cross):
            require(not any(
                other != subject and self.is_active(other)
                and (other.source is subject.source
                     or other.sink is subject.sink)
                for other in self.crosses()))

    def _check_destruction(self, subject: Subject) -> None:
        values = self.rows.get(subject, Row()).values
        require(values.get("admin") not in (IS, AINS))
        require(values.get("red_line") != YES)
        if isinstance(subject, Entity):
            require(not any(subject in cross for cross in self.crosses()))
            require(not any(child in self.rows for child in subject.children))

    def _create(self, subject: Subject) -> None:
        self.rows[subject] = Row(values={"alias": b"", "red_line": NO}
                                 if isinstance(subject, Cross) else {})

    def _activate(self, subject: Subject) -> None:
        row = self.rows[subject]
        if not row.active and self.admin_states(subject):
            is_mux = isinstance(subject, Entity) and subject.kind is Kind.MUX
            row.values["admin"] = (choices.MUX_ADMIN if is_mux
                                   else choices.INITIAL_ADMIN)
        row.active = True

    def _prepare_status(self, subject: Subject, value: Value) -> Commit:
        if value == RowStatus.CREATE_AND_WAIT:
            self._check_creation(subject)
            return partial(self._create, subject)
        if value == RowStatus.ACTIVE:
            self._check_activation(subject)
            return partial(self._activate, subject)
        require(value == RowStatus.DESTROY, Status.WRONG_VALUE)
        self._check_destruction(subject)
        return partial(self.rows.pop, subject, None)

    def prepare(self, subject: Subject, column: str, value: Value) -> Commit:
        """Raises Refusal, or returns what makes the change."""
        require(type(value) is (bytes if column == "alias" else int),
                Status.WRONG_TYPE)
        if column == "status":
            return self._prepare_status(subject, value)
        require(subject in self.rows, Status.NO_CREATION)
        row = self.rows[subject]
        if isinstance(value, bytes):
            require(len(value) <= MAX_ALIAS, Status.WRONG_LENGTH)
        elif column == "red_line":
            require(value in (YES, NO), Status.WRONG_VALUE)
        elif column == "admin":
            require(row.active)
            require(value in self.admin_states(subject), Status.WRONG_VALUE)
            if isinstance(subject, Cross) and value == IS:
                require(all(map(self.in_service, subject)))
        else:
            require(not row.active)
            require(value in self.settings(subject).get(column, ()),
                    Status.WRONG_VALUE)
        return partial(row.values.__setitem__, column, value)
