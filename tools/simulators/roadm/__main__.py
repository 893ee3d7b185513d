"""ADVA FSP 3000 ROADMs in a row, each an SNMP agent on loopback. OL-1 of each
is joined to OL-2 of the next.

On standard input: "cut N" and "mend N" act on the fibre after node N, from 1,
and "show" prints what is provisioned and which transponders have light.
"""

import argparse
import signal
import sys

from simulators.roadm import GENERATIONS, Card, Network


def show(network: Network) -> None:
    for node in network.nodes:
        for aid, values in sorted(node.state().items()):
            print(node.name, aid, *(f"{name}={value!s}"
                                    for name, value in values.items()))
        for port in node.equipment:
            if port.card.type is Card.TRANSPONDER and node.sees(port.aid):
                print(node.name, port.aid, "has the light of",
                      node.sees(port.aid))


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python3 -m simulators.roadm", description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("mib", nargs="+", choices=GENERATIONS,
                        help="the generation of each node")
    parser.add_argument("--port", type=int, default=0,
                        help="the first agent's UDP port; the others follow")
    parser.add_argument("--trap-port", type=int,
                        help="where the first agent's traps go, likewise")
    parser.add_argument("--community", default="private")
    parser.add_argument("--set-seconds", type=float, default=0.05)
    parser.add_argument("--equalize-seconds", type=float, default=2)
    arguments = parser.parse_args()

    network = Network()
    for place, generation in enumerate(arguments.mib):
        node = network.add_node(f"node{place + 1}", generation,
                                login=arguments.community,
                                port=arguments.port and arguments.port + place)
        node.set_seconds = arguments.set_seconds
        node.equalize_seconds = arguments.equalize_seconds
        if arguments.trap_port:
            node.agent.trap_target = "127.0.0.1", arguments.trap_port + place
    spans = {str(number): (near.equipment["OL-1"], far.equipment["OL-2"])
             for number, (near, far) in enumerate(
                 zip(network.nodes, network.nodes[1:]), 1)}
    for span in spans.values():
        network.lay_fibre(*span)
    for node in network.start().nodes:
        print(f"{node.name} answers on port {node.agent.port}", flush=True)

    for line in sys.stdin:
        match line.split():
            case ["cut", number] if number in spans:
                if spans[number][0] in network.fibres:
                    network.cut_fibre(spans[number][0])
            case ["mend", number] if number in spans:
                network.lay_fibre(*spans[number])
            case ["show"]:
                show(network)
            case _:
                print("cut N, mend N or show")
        sys.stdout.flush()
    signal.pause()


if __name__ == "__main__":
    main()
