"""A five-table learning switch, on a switch with OpenFlow 1.0 and one table.

    controller (1.3): access list, VLAN, source, destination, flood
         |
      halvisor
         |
    Open vSwitch (1.0)
      |    |    |      |    |
     red1 red2 red3  blue1 blue2

Run as a program, this file is the controller.
"""

import re
import sys
from typing import Any

from rig import wire
from rig.address import Address
from rig.client import Client
from rig.demo import Demo
from rig.halvisor import whole_switch
from rig.network import Host
from rig.ofctl import Ofctl
from rig.wait import wait_until

ACCESS, VLAN, SOURCE, DESTINATION, FLOOD = range(5)
VLANS = {1: 10, 2: 10, 3: 10, 4: 20, 5: 20}  # By port.
NAMES = {1: "red1", 2: "red2", 3: "red3", 4: "blue1", 5: "blue2"}
PRESENT = 0x1000


def install(switch: Ofctl) -> None:
    """The rules that do not depend on what has been learned."""
    flows = [
        f"table={ACCESS},priority=9,icmp,in_port=1,nw_dst=10.0.0.3,"
        f"actions=drop",
        f"table={ACCESS},priority=0,actions=goto_table:{VLAN}",
        f"table={SOURCE},priority=0,"
        f"actions=controller,goto_table:{DESTINATION}",
        f"table={DESTINATION},priority=0,actions=goto_table:{FLOOD}"]
    for port, vlan in VLANS.items():
        flows.append(f"table={VLAN},in_port={port},vlan_vid=0,actions="
                     f"push_vlan:0x8100,set_field:{PRESENT | vlan}->vlan_vid,"
                     f"goto_table:{SOURCE}")
    for vlan in sorted(set(VLANS.values())):
        buckets = "".join(f",bucket=pop_vlan,output:{port}"
                          for port in VLANS if VLANS[port] == vlan)
        switch("add-group", f"group_id={vlan},type=all{buckets}")
        flows.append(f"table={FLOOD},dl_vlan={vlan},actions=group:{vlan}")
    switch.add_flows(*flows)


def learn(client: Client, packet_in: Any) -> None:
    """Relies on seeing the packet as table 2 does, with its tag."""
    parser, frame = client.parser, bytes(packet_in.data)
    port, source = client.in_port(packet_in), frame[6:12].hex(":")
    vlan = int.from_bytes(frame[14:16], "big") & 0xfff
    print(f"table {packet_in.table_id}: {source} is on port {port}, "
          f"in VLAN {vlan}", flush=True)
    client.apply(
        client.flow_mod({"vlan_vid": PRESENT | vlan, "eth_dst": source},
                        [parser.OFPActionPopVlan(), client.output(port)],
                        table_id=DESTINATION),
        client.flow_mod({"in_port": port, "eth_src": source}, table_id=SOURCE,
                        instructions=[
                            parser.OFPInstructionGotoTable(DESTINATION)]))


def control(port: int) -> None:
    address = Address(port)
    client = Client.dial(address)
    client.socket.settimeout(None)
    install(Ofctl(address.active))
    print("ready", flush=True)
    while True:
        learn(client, client.wait_event(wire.PACKET_IN))


def brief(flow: str) -> str:
    return re.sub(r"(cookie|duration|n_bytes|\w+_age)=[\w.]+, |"
                  r"send_flow_rem |reset_counts ", "", flow)


def packets_to(switch: Ofctl, host: Host) -> int:
    text = switch.flows(f"table={DESTINATION},dl_dst={host.mac}", True)
    return sum(map(int, re.findall(r"n_packets=(\d+)", "".join(text))))


def check_forwarding(demo: Demo, hosts: list[Host]) -> None:
    red1, red2, red3, blue1, blue2 = hosts
    for a, b in (red1, red2), (red2, red3), (blue1, blue2):
        demo.check(a.reaches(b), f"{a.name} -> {b.name}")
    for a, b, why in (red1, red3, "access list"), (red2, blue1, "VLANs"):
        before = b.pings_received()
        a.remember(b)
        demo.check(not a.ping(b, count=2, wait=0.3) and
                   b.pings_received() == before,
                   f"{a.name} -> {b.name} is stopped by the {why}")


def run(demo: Demo) -> None:
    demo.heading("Open vSwitch with OpenFlow 1.0 only, and five hosts")
    bridge = demo.ovs.add_bridge("1.0", ports=0)
    hosts = [demo.host(name, bridge, port) for port, name in NAMES.items()]
    red1, red2 = hosts[:2]

    demo.heading("halvisor, and an OpenFlow 1.3 controller with five tables")
    listen = Address.free()
    halvisor = demo.halvisor(whole_switch(bridge.backend(), listen))
    halvisor.wait_up()
    controller = demo.start("controller", [sys.executable, "-Pm", __name__,
                                           listen.port])
    controller.wait_for_log("ready")
    switch = Ofctl(listen.active)
    check_forwarding(demo, hosts)

    demo.heading("Packet-ins show the packet as the virtual table saw it")
    wait_until(lambda: len(switch.flows(f"table={SOURCE}")) > len(hosts),
               "every host to be learned")
    demo.say(*sorted(set(controller.log().splitlines()) - {"ready"}))
    demo.check(f"table {SOURCE}: {red1.mac} is on port 1, in VLAN 10"
               in controller.log(), "with a tag that is never on the wire")

    demo.heading("The controller's rules")
    rules, entries = switch.flows(), bridge.ofctl.flows()
    demo.say(*map(brief, rules))

    demo.heading("The switch's entries for port 1")
    demo.say(*map(brief, reversed(bridge.ofctl.flows("in_port=1"))))
    demo.check(not re.search("table=|goto|group", "".join(entries)),
               f"{len(rules)} rules and 2 groups are {len(entries)} entries "
               f"in one table")

    demo.heading("The switch forwards and counts with halvisor paused")
    red1.remember(red2)
    red2.remember(red1)
    before = packets_to(switch, red2)
    halvisor.pause()
    answered = sum(red1.ping(red2, wait=5) for _ in range(5))
    halvisor.resume()
    demo.check(answered == 5, f"red1 -> red2: {answered} of 5 answered")
    counted = packets_to(switch, red2) - before
    demo.check(counted >= 5, f"the rule for red2 in table {DESTINATION} "
                             f"counted {counted} more packets")

    demo.suggest("Ping within a VLAN", f"red1 ping -c3 {red2.ip}")
    demo.suggest("The controller's five tables",
                 f"ovs-ofctl -O OpenFlow13 dump-flows {listen.active}")
    demo.suggest("The switch's one", f"ovs-ofctl dump-flows {bridge.name}")


if __name__ == "__main__":
    control(int(sys.argv[1]))
