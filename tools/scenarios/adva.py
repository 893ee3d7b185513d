"""Two ROADMs become circuit switches, and tenants light paths across them.

       red: circuit messages, 193.1 THz        blue: ovs-ofctl, 193.2 THz
                              \\                /
                     . . . . . . . halvisor . . . . . . .
                     . SNMP, old MIB       SNMP, new MIB .
        1001 --  simulated west  1 ==== fibre ==== 1  simulated east  -- 1001
        1002 --                                                       -- 1002
"""

from rig import circuits
from rig.address import LOOPBACK, Address, free_port
from rig.circuits import CircuitClient, plain_port
from rig.demo import Demo
from rig.halvisor import Config, Halvisor, program
from rig.ofctl import Ofctl
from rig.process import CommandError
from rig.wait import wait_until
from simulators.roadm import Network, Node

LINE, RED_PORT, BLUE_PORT = 1, 1001, 1002
RED, BLUE = 193100, 193200
NODES = {"west": "old", "east": "new"}
SLICES = {"red": ("circuit", RED_PORT, RED), "blue": ("plain", BLUE_PORT, BLUE)}
LASERS = {RED: "CH-1-11-N", BLUE: "CH-1-12-N"}

Addresses = dict[tuple[str, str], Address]


def configure(network: Network, addresses: Addresses) -> Config:
    west, east = network.nodes
    return {
        "backends": {
            node.name: {"type": "adva", "snmp": node.agent.config(), "ports": [
                {"port": LINE, "peer": {"backend": peer.name, "port": LINE}}]}
            for node, peer in ((west, east), (east, west))},
        "slices": {
            name: {"switches": [
                {"backend": node, "dpid": hex(0x10 * number + place),
                 "listen": addresses[name, node].passive, "mode": mode,
                 "flowspace": [{"ports": [LINE, port],
                                "wavelengths": frequency / 1000}]}
                for place, node in enumerate(NODES, 1)]}
            for number, (name, (mode, port, frequency))
            in enumerate(SLICES.items(), 0xa)}}


def is_lit(west: Node, east: Node, frequency: int) -> bool:
    laser = LASERS[frequency]
    return (west.sees(laser), east.sees(laser)) == (f"east {laser}",
                                                    f"west {laser}")


def show(demo: Demo, halvisor: Halvisor, *words: str) -> None:
    demo.say(f"$ halvisor -c FILE {' '.join(words)}",
             *halvisor.manage_text(*words).splitlines())


def rules(frequency: int) -> list[str]:
    ends = plain_port(BLUE_PORT, frequency), plain_port(LINE, frequency)
    return ["in_port={},actions=output:{}".format(*way)
            for way in (ends, ends[::-1])]


def light_with_circuit_messages(demo: Demo, network: Network,
                                clients: list[CircuitClient]) -> None:
    west, east = network.nodes
    ports = clients[0].ports()
    for port in ports.values():
        peer = "switch {:#x}, port {}".format(*port.peer)
        demo.say(f"circuit port {port.number} ({port.name}): "
                 f"{[each / 1000 for each in port.supported]} THz"
                 + (f", to {peer}" if port.peer[1] else ""))
    demo.check(list(ports) == [LINE, RED_PORT]
               and ports[LINE].supported == {RED},
               "red sees only its own ports and wavelength")
    for node, client in zip(network.nodes, clients):
        error = client.change(circuits.ADD, (RED_PORT, LINE, RED))
        demo.check(not error, f"CFLOW_MOD on {node.name}: the barrier is "
                              f"answered after {len(node.sets)} SETs")
    demo.check(not east.sees(LASERS[RED]), "no light passes before equalizing")
    demo.check(not any(client.equalize(RED_PORT, LINE, RED)
                       for client in clients), "both nodes equalize")
    demo.check(is_lit(west, east, RED),
               "each transponder has the other's light")


def refuse_second_tenant(demo: Demo, halvisor: Halvisor, west: Node,
                         ofctl: Ofctl) -> None:
    n_sets = len(west.sets)
    try:
        ofctl.add_flows(rules(RED)[0])
        refusal = ""
    except CommandError as error:
        refusal = str(error)
    demo.check("OFPFMFC_EPERM" in refusal,
               f"{rules(RED)[0]} gets OFPFMFC_EPERM")
    demo.say(*(line.split("refused: ")[1]
               for line in halvisor.log().splitlines() if "refused: " in line))
    demo.check(len(west.sets) == n_sets, "the node was not touched")


def cut_fibre(demo: Demo, network: Network, red: CircuitClient,
              blue: Ofctl) -> None:
    west, east = network.nodes
    lines = west.equipment["OL-1"], east.equipment["OL-1"]
    red.statuses.clear()
    network.cut_fibre(lines[0])
    port = red.wait_status(lambda _, port: port.number == LINE and port.down)
    demo.check(port, f"red gets CPORT_STATUS: {port.name} is down")
    state = blue("dump-ports-desc").splitlines()[1:4]
    demo.say(*state)
    demo.check("LINK_DOWN" in state[2], "blue's port on that line is down too")
    network.lay_fibre(*lines)
    red.wait_status(lambda _, port: port.number == LINE and not port.down)
    demo.check(is_lit(west, east, RED) and is_lit(west, east, BLUE),
               "once it is mended, the port is up and both paths are lit")


def run(demo: Demo) -> None:
    demo.heading("Two simulated ROADMs, one of each MIB generation")
    network = Network()
    west, east = (network.add_node(*each) for each in NODES.items())
    for node in west, east:
        node.agent.trap_target = LOOPBACK, free_port()
        node.set_seconds, node.equalize_seconds = 0.005, 0.2
    network.lay_fibre(west.equipment["OL-1"], east.equipment["OL-1"])
    demo.cleanup.callback(network.start().close)
    at_start = west.state(), east.state()

    addresses = {(name, node): Address.free()
                 for name in SLICES for node in NODES}
    halvisor = demo.halvisor(configure(network, addresses))
    for name in NODES:
        halvisor.wait_up(name)
    show(demo, halvisor, "circuit", "constraints", "west")
    red = [CircuitClient(addresses["red", name]) for name in NODES]
    blue = [Ofctl(addresses["blue", name].active) for name in NODES]

    demo.heading("Red lights a path with circuit messages")
    light_with_circuit_messages(demo, network, red)

    demo.heading("Blue asks for red's wavelength")
    refuse_second_tenant(demo, halvisor, west, blue[0])

    demo.heading("Blue lights its own with ovs-ofctl")
    demo.say(*rules(BLUE))
    for ofctl in blue:
        ofctl.add_flows(*rules(BLUE))
    demo.check(is_lit(west, east, BLUE), "it is equalized without being asked")
    wait_until(lambda: all(row["state"] == "in service"
                           for row in halvisor.manage("circuit", "list")))
    show(demo, halvisor, "circuit", "list")

    demo.heading("The fibre is cut")
    cut_fibre(demo, network, red[0], blue[0])

    demo.heading("Both tenants take their paths down")
    n_rows = len(west.state()) + len(east.state())
    for client, ofctl in zip(red, blue):
        client.change(circuits.DELETE, (RED_PORT, LINE, RED))
        client.close()
        ofctl("del-flows")
    demo.check(n_rows and (west.state(), east.state()) == at_start,
               f"all {n_rows} rows are gone, and the nodes are as they were")

    command = f"{program()} -c {halvisor.config_file} circuit"
    demo.suggest("Make a circuit", f"{command} add west 1003 2 194.5")
    demo.suggest("List the circuits", f"{command} list")
    demo.suggest("Blue's switch",
                 f"ovs-ofctl -O OpenFlow13 show {blue[0].target}")
    demo.suggest("West's cross-connects",
                 f"snmpwalk -v2c -c private {LOOPBACK}:{west.agent.port} "
                 "1.3.6.1.4.1.2544.1.11.2.5.6.3")
