"""A node's agent, and the network that it is in."""

import threading
import time
from functools import partial
from typing import Callable

from simulators.roadm import choices
from simulators.roadm.equipment import (Card, Entity, Equipment, Kind,
                                        two_degrees)
from simulators.roadm.light import Light
from simulators.roadm.provisioning import (Cross, Provisioning, RowStatus,
                                           Subject, faces_line, require)
from simulators.roadm.trees import A, L, NewTree, OldTree, Tree
from simulators.snmp import (Agent, Commit, Counter32, IpAddress, Mib, Oid,
                             Refusal, Status, User, Value, oid)
from simulators.snmp.ber import Binding

SYSTEM = oid("1.3.6.1.2.1.1")
FSP3000 = oid("1.3.6.1.4.1.2544.1.11.1.1")
EVENT_COUNT, EVENT_LOG, TRAP_SINKS = (*A, 3, 1, 0), (*A, 3, 2, 1), (*A, 3, 4, 1)
LOG_LENGTH = 200
START, CREATE_AND_GO = 2, 4
ROADM_OF_GENERATION = {"old": Card.ROADM8_C40, "new": Card.ROADM9_C96}


class Node:
    """Once the network is started, hold its 'lock' to look inside."""

    def __init__(self, network: "Network", name: str, generation: str,
                 equipment: Equipment, login: str | User, port: int) -> None:
        self.network = network
        self.name = name
        self.equipment = equipment
        self.provisioning = Provisioning(equipment, generation)
        self.agent = Agent(Mib(), login, port=port)
        self.agent.lock = network.lock
        self.tree: Tree = (NewTree if generation == "new" else OldTree)(
            self.provisioning, self.agent.mib, self._prepare)

        self.set_seconds = 0.0
        self.equalize_seconds = 0.02
        # Each writing that was asked for: the AID, the column and the value.
        self.sets: list[tuple[str, str, Value]] = []
        # By a writing's place in 'sets': what to call before it is tried, or
        # after it is made. Either may raise Refusal.
        self.before_set: dict[int, Callable[[], object]] = {}
        self.after_set: dict[int, Callable[[], object]] = {}
        # The outcomes of the next equalizations, in place of the true ones.
        self.outcomes: list[str] = []

        self._n_events = 0
        self._alarms: set[tuple[Entity, str]] = set()
        self._runs: dict[Entity, threading.Timer] = {}
        self._describe()

    def _describe(self) -> None:
        mib = self.agent.mib
        mib.put((*SYSTEM, 1, 0), "Fiber Service Platform F7")
        mib.put((*SYSTEM, 2, 0), FSP3000)
        mib.put((*SYSTEM, 5, 0), self.name)
        mib.put(EVENT_COUNT, lambda: Counter32(self._n_events))
        mib.writable((*TRAP_SINKS, 4), self._prepare_sink)
        if isinstance(self.tree, OldTree):
            mib.put((*L, 2, 1, 1, 0), self.name)
            mib.put((*L, 2, 1, 5, 0), "10.2.1")
            mib.put((*L, 2, 1, 23, 0), IpAddress(bytes((127, 0, 0, 1))))
        self.tree.show_equipment()

    def _prepare_sink(self, index: Oid, value: Value) -> Commit:
        """Keeps one receiver, and only on loopback."""
        require(len(index) == 5 and index[:4] == (127, 0, 0, 1)
                and 0 < index[4] <= 0xffff, Status.NO_CREATION)
        require(value in (CREATE_AND_GO, RowStatus.DESTROY), Status.WRONG_VALUE)

        def commit() -> None:
            self.agent.mib.remove_under(TRAP_SINKS)
            self.agent.trap_target = None
            if value == CREATE_AND_GO:
                self.agent.mib.put((*TRAP_SINKS, 4, *index), 1)
                self.agent.trap_target = "127.0.0.1", index[4]

        return commit

    def _report(self, event: str, subject: Subject) -> None:
        if event not in self.tree.events:
            return
        mib, trap = self.agent.mib, (*self.tree.trap_root,
                                     self.tree.events[event])
        self._n_events += 1
        mib.put((*EVENT_LOG, 3, self._n_events), trap)
        mib.put((*EVENT_LOG, 4, self._n_events), subject.aid)
        for column in 3, 4:
            mib.remove((*EVENT_LOG, column, self._n_events - LOG_LENGTH))
        bindings: list[Binding] = []
        if isinstance(self.tree, OldTree) and isinstance(subject, Entity):
            index = self.tree.entity_index(subject)
            bindings = [((*A, 5, 5, 2, 1, 1, *index), index[0]),
                        ((*EVENT_LOG, 4, self._n_events), subject.aid)]
        self.agent.notify(trap, bindings)

    def _prepare(self, subject: Subject, column: str, value: Value) -> Commit:
        place = len(self.sets)
        self.sets.append((subject.aid, column, value))
        time.sleep(self.set_seconds)
        self.before_set.pop(place, lambda: None)()
        change = self._prepare_change(subject, column, value)

        def commit() -> None:
            change()
            self.after_set.pop(place, lambda: None)()

        return commit

    def _prepare_change(self, subject: Subject, column: str,
                        value: Value) -> Commit:
        if column != "equalize":
            return partial(self._change, subject,
                           self.provisioning.prepare(subject, column, value))
        assert isinstance(subject, Entity)
        require(faces_line(subject), Status.NOT_WRITABLE)
        require(self.provisioning.is_active(subject), Status.NO_CREATION)
        require(value == START, Status.WRONG_VALUE)
        return partial(self._equalize, subject)

    def _change(self, subject: Subject, change: Commit) -> None:
        was_active = self.provisioning.is_active(subject)
        change()
        is_active = self.provisioning.is_active(subject)
        self.tree.show(subject)
        if was_active or is_active:
            what = "cross" if isinstance(subject, Cross) else "entity"
            how = ("changed" if was_active and is_active
                   else "created" if is_active else "deleted")
            self._report(f"{what} {how}", subject)
            if isinstance(subject, Cross) and not is_active:
                self.network.equalized.discard(subject.sink)
            self.network.settle()

    def _equalize(self, channel: Entity) -> None:
        if self.outcomes:
            self._report(self.outcomes.pop(0), channel)
        elif any(other.card is channel.card for other in self._runs):
            self._report("busy", channel)
        elif not any(cross.sink is channel
                     and self.provisioning.in_service(cross)
                     for cross in self.provisioning.crosses()):
            self._report("denied", channel)
        else:
            run = threading.Timer(self.equalize_seconds, self._end_run,
                                  [channel])
            self._runs[channel] = run
            self._report("started", channel)
            self.network.settle()
            run.start()

    def _end_run(self, channel: Entity) -> None:
        with self.network.lock:
            if self._runs.pop(channel, None):
                worked = channel in self.network.light.fed
                if worked:
                    self.network.equalized.add(channel)
                self.network.settle()
                self._report(choices.EQUALIZED if worked else "failed", channel)

    def _behind(self, line: Entity) -> list[Entity]:
        """The ports at which a line's light comes in, up to its ROADM."""
        ports = self.equipment.onward(line)
        for port in ports:
            if port.card.type is Card.AMPLIFIER and port.role == "N":
                ports += self.equipment.onward(port.card.port("C"))
        return ports

    def raise_alarms(self) -> None:
        provisioning, light = self.provisioning, self.network.light
        dark = [entity for entity in provisioning.rows
                if isinstance(entity, Entity)
                and (faces_line(entity) or entity.card.type is Card.TRANSPONDER)
                and provisioning.in_service(entity)
                and entity not in light.received]
        for line in self.equipment:
            if line.kind is Kind.LINE and line not in self.network.fibres:
                dark += [line, *filter(provisioning.in_service,
                                       self._behind(line))]
        alarms = ({(entity, "loss of signal") for entity in dark}
                  | {(channel, "equalizing") for channel in self._runs})
        changed, self._alarms = alarms ^ self._alarms, alarms
        self.tree.show_alarms(alarms)
        for entity, name in changed:
            self._report(name, entity)

    def fail_set(self, place: int, after: bool = False) -> None:
        """Answers that writing with an error, 'after' making it or not."""
        def fail() -> None:
            raise Refusal(Status.COMMIT_FAILED if after
                          else Status.GENERAL_ERROR)

        (self.after_set if after else self.before_set)[place] = fail

    def write(self, aids: str, **columns: Value) -> None:
        """Does as another manager would. A cross-connect is "FROM,TO"."""
        ends = [self.equipment[aid] for aid in aids.split(",")]
        with self.network.lock:
            for column, value in columns.items():
                self._prepare_change(Cross(*ends) if ends[1:] else ends[0],
                                     column, value)()

    def equipment_changed(self) -> None:
        """Call it after adding cards or changing jumpers."""
        with self.network.lock:
            self.tree.show_equipment()
            self.network.settle()

    def state(self) -> dict[str, dict[str, Value]]:
        """All that has been provisioned, whole or in part, by AID."""
        with self.network.lock:
            return {subject.aid: {"status": self.provisioning.status(subject),
                                  **row.values}
                    for subject, row in self.provisioning.rows.items()}

    def sees(self, aid: str) -> str | None:
        """Whose light a receiver has, such as "west CH-1-11-N"."""
        with self.network.lock:
            laser = self.network.light.received.get(self.equipment[aid])
            return next((f"{node.name} {laser.aid}"
                         for node in self.network.nodes
                         if laser and laser in node.equipment), None)

    def close(self) -> None:
        with self.network.lock:
            while self._runs:
                self._runs.popitem()[1].cancel()
        self.agent.close()


class Network:
    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.nodes: list[Node] = []
        self.fibres: dict[Entity, Entity] = {}
        self.equalized: set[Entity] = set()
        self.light = Light([], {}, set())

    def add_node(self, name: str, generation: str,
                 equipment: Equipment | None = None,
                 login: str | User = "private", port: int = 0) -> Node:
        equipment = equipment or two_degrees(ROADM_OF_GENERATION[generation])
        self.nodes.append(Node(self, name, generation, equipment, login, port))
        return self.nodes[-1]

    def lay_fibre(self, line: Entity, other: Entity) -> None:
        """Joins two lines with a pair of fibres."""
        with self.lock:
            self.fibres.update({line: other, other: line})
            self.settle()

    def cut_fibre(self, line: Entity) -> None:
        with self.lock:
            del self.fibres[self.fibres.pop(line)]
            self.settle()

    def settle(self) -> None:
        self.light = Light([node.provisioning for node in self.nodes],
                           self.fibres, self.equalized)
        for node in self.nodes:
            node.raise_alarms()

    def start(self) -> "Network":
        self.settle()
        for node in self.nodes:
            node.agent.start()
        return self

    def close(self) -> None:
        for node in self.nodes:
            node.close()
