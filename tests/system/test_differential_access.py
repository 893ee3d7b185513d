"""A switch whose ports are discovered subscribers, against plain Open vSwitch.
"""

from dataclasses import replace

import pytest

from pon import TRUNK, Pon
from rig.address import Address
from rig.differential.compare import Subject, compare
from rig.differential.profile import Profile
from rig.wait import wait_until
from simulators.olt import pop_tag, push_tag

# The first two lose their links, and the second and third are configured.
PORTS = (101, 2, 102, 103, 3)
UPLINKS = (2, 3)
NEIGHBOUR = 104
VLAN_FIELDS = {"vlan_vid", "vlan_pcp"}
INCONSISTENT = (2, 10)


def without_bytes(value):
    if isinstance(value, list):
        return list(map(without_bytes, value))
    if isinstance(value, dict):
        return {name: without_bytes(item) for name, item in value.items()
                if not name.startswith("byte_")}
    return value


class Subscribers(Subject):
    """Does the OLT's tagging, by the VLANs that it has been given."""

    def __init__(self, client, pon, onus):
        wait_until(lambda: all(onu.vlan for onu in onus.values()) and not any(
            port.state & 1 for port in client.ports().values()))
        client.take_events()
        super().__init__(client, pon.bridge)
        self.olt, self.onus = pon.olt, onus
        self.ports = {onu.vlan: port for port, onu in onus.items()}

    def inject(self, port, frame):
        if port in self.onus:
            port, frame = TRUNK, push_tag(frame, self.onus[port].vlan)
        super().inject(port, frame)

    def sent(self):
        sent = super().sent()
        for vlan, frame in map(pop_tag, sent.pop(TRUNK, [])):
            sent.setdefault(self.ports[vlan], []).append(frame)
        return sent

    def set_link(self, port, up):
        if port not in self.onus:
            return super().set_link(port, up)
        (self.olt.plug if up else self.olt.unplug)(self.onus[port])
        wait_until(lambda: self.client.ports()[port].state & 1 != up)

    def blur(self, fact, profile):
        kind, properties = fact
        # A dummy port loses its link only by being configured down.
        if properties.get("port_no") in self.onus and "config" in properties:
            properties["config"] |= properties["state"] & 1

        # docs/access.md has these two, under "Counts and cookies".
        if (kind == "MeterStats" or "SELECT" in profile.group_types
                or "pop_mpls" in profile.actions):
            properties = without_bytes(properties)
        if kind == "PacketIn" and profile.action_set and (
                not properties.get("table_id")):
            properties.pop("cookie", None)

        # To pop a tag that is not there is also to pop one, which it cannot.
        if kind == "Error" and not profile.vlans and (
                (properties["type"], properties["code"]) == INCONSISTENT):
            properties["code"] = 0
        return kind, properties

    def settle(self):
        # Port counters would come from the OLT, which is slow.
        client = self.client
        every = (client.ofp.OFPP_ALL if client.version == "1.0"
                 else client.ofp.OFPP_ANY)
        for _ in range(2):
            self.bridge.ovs.settle()
            client.stats(client.parser.OFPQueueStatsRequest(
                client, flags=0, port_no=every, queue_id=client.ofp.OFPQ_ALL))


def access_profile(above, below):
    """Open vSwitch sees two tags, of which one is the tail's. In OpenFlow 1.0
    it sees just that one."""
    profile = replace(Profile.between(above, below), ports=PORTS,
                      stacked_vlans=False, local_port=False,
                      port_counters=False, uncounted_ports=PORTS)
    if below != "1.0":
        return profile
    return replace(profile, uncounted_ports=tuple({*PORTS} - {*UPLINKS}),
                   vlans=(), fields=profile.fields - VLAN_FIELDS,
                   settable=profile.settable - VLAN_FIELDS,
                   actions=profile.actions - {"push_vlan", "pop_vlan"})


@pytest.mark.parametrize("sliced", [False, True], ids=["whole", "sliced"])
@pytest.mark.parametrize("above, below", [
    ("1.0", "1.0"), ("1.3", "1.0"), ("1.0", "1.3"), ("1.2", "1.2"),
    ("1.3", "1.3")])
def test_subscriber_ports(ovs, halvisor, cleanup, tmp_path, connect, above,
                          below, sliced, differential_seed):
    pon = Pon(ovs, halvisor, cleanup, tmp_path, below=below, traps=True)
    onus = {port: pon.olt.plug() for port in range(101, NEIGHBOUR + sliced)}
    # One of the VLANs is also a customer's.
    config = pon.config(uplinks=UPLINKS, vlans="7,100,2000,4094",
                        poll_seconds=3600)
    others = Address.free()
    if sliced:
        config["slices"]["tenant"]["switches"][0]["flowspace"] = [
            {"ports": list(PORTS)}]
        config["slices"]["other"] = {"switches": [{
            "backend": "pon", "dpid": "0xb1", "listen": others.passive,
            "flowspace": [{"ports": NEIGHBOUR}]}]}
    halvisor(config).wait_up()
    if sliced:
        other = connect(others)
        other.apply(other.flow_mod({}, [other.output(other.ofp.OFPP_IN_PORT),
                                        other.output(other.ofp.OFPP_ALL)]))

    subject = Subscribers(connect(pon.address, above), pon, onus)
    seed = 1000 * differential_seed + int(above[-1] + below[-1] + "01"[sliced])
    agreed = compare(ovs, subject, access_profile(above, below), seed)
    assert agreed["FlowStats"] and agreed["Frame"] + agreed["PacketIn"]
