"""Follows each laser through jumpers, cards and fibres."""

from typing import Iterable, Iterator

from simulators.roadm.equipment import Card, Entity, Kind
from simulators.roadm.provisioning import Cross, Provisioning


class Light:
    """Where all light is, given the nodes, the fibres from line to line that
    are whole, and the channels that have been equalized."""

    def __init__(self, nodes: Iterable[Provisioning],
                 fibres: dict[Entity, Entity], equalized: set[Entity]) -> None:
        self._nodes = {entity: node for node in nodes
                       for entity in node.equipment
                       if entity.kind in (Kind.LINE, Kind.SINGLE,
                                          Kind.EXTERNAL)}
        self._fibres = fibres
        self._equalized = equalized

        # The laser whose light comes in at a receiver or a ROADM's channel.
        self.received: dict[Entity, Entity] = {}
        # The channels that have light to send on, equalized or not.
        self.fed: set[Entity] = set()

        for laser, node in self._nodes.items():
            if self._is_end(laser) and node.in_service(laser):
                self._follow(node, laser)

    @staticmethod
    def _is_end(port: Entity) -> bool:
        return port.kind is Kind.EXTERNAL or (
            port.card.type is Card.TRANSPONDER and port.role == "N")

    def _follow(self, node: Provisioning, laser: Entity) -> None:
        frequency = node.frequency(laser)
        leaving, seen = [(node, laser)], set()
        while leaving:
            node, start = leaving.pop()
            if start in seen:
                continue
            seen.add(start)
            for port in node.equipment.onward(start):
                if port.kind is not Kind.LINE:
                    leaving += [(node, onward) for onward in self._enter(
                        node, start, port, laser, frequency)]
                elif far := self._fibres.get(port):
                    leaving.append((self._nodes[far], far))

    def _enter(self, node: Provisioning, start: Entity, port: Entity,
               laser: Entity, frequency: int) -> Iterator[Entity]:
        """Yields the ports by which the light leaves the card."""
        def passes(each: Entity) -> bool:
            return each.kind is Kind.MUX or (
                node.in_service(each) and node.frequency(each) == frequency)

        if self._is_end(port):
            if passes(port):
                self.received[port] = laser
        elif not port.on_roadm:
            yield from (other for other in port.card.children
                        if (other.role == "N") != (port.role == "N")
                        and passes(port) and passes(other))
        elif channel := port.card.port("N").channel(frequency):
            if port.role == "N":
                self.received[channel] = laser
                yield from self._drop(node, channel)
            else:
                yield from self._add(node, start, port, channel)

    @staticmethod
    def _drop(node: Provisioning, channel: Entity) -> Iterator[Entity]:
        for source, sink in filter(node.in_service, node.crosses()):
            if source is not channel:
                continue
            if sink.card is not channel.card:
                yield from node.express_ports(channel.card, sink.card)
            elif sink.kind is Kind.CHANNEL and sink.parent:
                yield sink.parent
            else:
                yield sink

    def _add(self, node: Provisioning, start: Entity, port: Entity,
             channel: Entity) -> Iterator[Entity]:
        entrance = start.card.port("N") if start.on_roadm else port
        source = entrance.channel(channel.frequency)
        if source and node.in_service(Cross(source, channel)):
            self.fed.add(channel)
            if channel in self._equalized:
                yield channel.card.port("N")
