"""ADVA FSP 3000 ROADMs, each an SNMP agent, with fibres between them.

    network = Network()
    west, east = (network.add_node(name, "old") for name in ("west", "east"))
    network.lay_fibre(west.equipment["OL-1"], east.equipment["OL-1"])
    network.start()

    equipment.py     cards, ports, channels and jumpers
    provisioning.py  the life cycle of rows, and admin states
    light.py         where light gets to
    trees.py         the two generations of the MIB
    node.py          the agent: events, alarms, equalization and faults
    choices.py       what the public MIBs and programs leave open
"""

from simulators.roadm.equipment import Card, Entity, Equipment, two_degrees
from simulators.roadm.node import Network, Node

GENERATIONS = ("old", "new")

__all__ = ["GENERATIONS", "Card", "Entity", "Equipment", "Network", "Node",
           "two_degrees"]
