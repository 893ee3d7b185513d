"""A head-end switch, a simulated OLT and halvisor, for the GEPON tests."""

import sqlite3
from contextlib import closing

from rig.address import LOOPBACK, Address, free_port
from rig.client import Client
from rig.wait import TIMEOUT, wait_until
from simulators.olt import pop_tag, push_tag
from simulators.olt_makes import MAKES
from simulators.snmp.ber import Kind

TRUNK, UPLINK = 1, 2
FRAME = bytes.fromhex("020000000002 020000000001 88b5") + bytes(46)
SECRET = "hush-hush"


def text(address):
    return address.hex(":")


def start_olt(cleanup, make="bdcom", login=SECRET, traps=False):
    device = MAKES[make](login)
    if make == "dot3-epon":
        for vlan in range(11, 21):
            device.add_vlan(vlan)
    if traps:
        device.agent.trap_target = (LOOPBACK, free_port())
    cleanup.callback(device.agent.start().close)
    return device


def gepon(snmp, trunk=TRUNK, uplinks=(UPLINK,), tails=(), **keys):
    olt = {"snmp": snmp, "ports": "101-110", "vlans": "11-20",
           "poll_seconds": 0.05, **keys}
    return {"type": "gepon", "switch": "device", "trunk": trunk,
            "uplinks": list(uplinks), "tails": list(tails), "olt": olt}


class Pon:
    def __init__(self, ovs, halvisor, cleanup, folder, make="bdcom",
                 below="1.3", **keys):
        self.olt = start_olt(cleanup, make, **keys)
        self.bridge = ovs.add_bridge(below, ports=3)
        self.address = Address.free()
        self.folder = folder
        self.halvisor = None
        self.run, self._cleanup = halvisor, cleanup

    def config(self, snmp=None, flowspace=None, **keys):
        switch = {"backend": "pon", "dpid": "0xa1",
                  "listen": self.address.passive}
        if flowspace:
            switch["flowspace"] = flowspace
        return {"state_dir": str(self.folder / "state"),
                "backends": {"device": self.bridge.backend(), "pon": gepon(
                    snmp or self.olt.agent.config(), **keys)},
                "slices": {"tenant": {"switches": [switch]}}}

    def start(self, **keys):
        """Starts halvisor, or starts it again."""
        if self.halvisor:
            self.halvisor.finish()
        self.halvisor = self.run(self.config(**keys))
        self.halvisor.wait_up()
        self.client = Client.dial(self.address)
        self._cleanup.callback(self.client.close)
        return self

    def links(self):
        """Whether each tail's port has its link."""
        return {number: not port.state & self.client.ofp.OFPPS_LINK_DOWN
                for number, port in self.client.ports().items()
                if number != UPLINK}

    def wait_links(self, links, timeout=TIMEOUT):
        try:
            wait_until(lambda: self.links() == links, timeout=timeout)
        except TimeoutError:
            assert self.links() == links

    def plug(self, port, onu=None):
        onu = self.olt.plug(onu)
        wait_until(lambda: self.links().get(port), f"port {port}")
        return onu

    def wait_polls(self, count=2):
        """Until so many walks of a column have begun, from now on."""
        seen = []

        def note(request, response):
            if request.kind == Kind.GET_BULK:
                seen.append(request.bindings[0][0])
            return earlier(request, response) if earlier else response

        earlier, self.olt.agent.tamper = self.olt.agent.tamper, note
        wait_until(lambda: seen and seen.count(seen[0]) > count, "polls")
        self.olt.agent.tamper = earlier

    def send(self, onu):
        """Passes a frame from the ONU to the switch, and returns who gets it:
        ONUs, and the numbers of the switch's other ports."""
        sent = self.bridge.forward(TRUNK, push_tag(FRAME, onu.vlan))
        vlans = [pop_tag(frame)[0] for frame in sent.pop(TRUNK, [])]
        return {*sent, *(one for one in self.olt.onus if one.vlan in vlans)}

    def flood(self):
        client = self.client
        client.apply(client.flow_mod({}, [client.output(client.ofp.OFPP_ALL)]))

    def set_down(self, port, down):
        client, bit = self.client, self.client.ofp.OFPPC_PORT_DOWN
        client.apply(client.parser.OFPPortMod(
            client, port, client.ports()[port].hw_addr, bit * down, bit, 0))

    def is_down(self, port):
        return bool(self.client.ports()[port].config
                    & self.client.ofp.OFPPC_PORT_DOWN)

    def counters(self, port):
        client = self.client
        return client.stats(
            client.parser.OFPPortStatsRequest(client, 0, port))[0]

    def store(self):
        return closing(sqlite3.connect(self.folder / "state/store.sqlite",
                                       timeout=TIMEOUT, isolation_level=None))
