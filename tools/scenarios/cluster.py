"""Two nodes on etcd, and the owner of a switch killed during a ping.

                  etcd
                 /    \\
             node a  node b
                 \\    /
    host1 --1    switch    2-- host2
"""

import re
import signal
import time

from rig.address import Address
from rig.demo import Demo
from rig.etcd import Etcd, wait_serving
from rig.halvisor import Halvisor
from rig.ofctl import Ofctl
from rig.process import CommandError
from rig.wait import wait_until

RULES = 1000
MOST_SECONDS = 300


def answers(switch: Ofctl) -> bool:
    try:
        return bool(switch("show"))
    except CommandError:
        return False


def show_owners(demo: Demo, node: Halvisor) -> None:
    demo.say(*node.manage_text("show", "owners").splitlines())


def run(demo: Demo) -> None:
    etcd = Etcd(demo.folder / "etcd")
    demo.cleanup.callback(etcd.stop)
    bridge = demo.ovs.add_bridge("1.3", ports=0)
    near, far = (demo.host(f"host{port}", bridge, port) for port in (1, 2))
    near.remember(far)
    far.remember(near)
    address = Address.free()
    config = {
        "backends": {"edge": bridge.backend()},
        "slices": {"red": {"switches": [{
            "backend": "edge", "dpid": "0xa1", "listen": address.passive,
            "flowspace": [{"ports": "1,2"}]}]}}}

    demo.heading("Two nodes connect to the switch, and one owns it")
    nodes = {name: demo.halvisor(etcd.node_config(config, name), name)
             for name in "ab"}
    for node in nodes.values():
        node.wait_for_log("cluster: joined")
    owner = wait_serving(list(nodes.values()), "edge")
    heir = next(node for node in nodes.values() if node is not owner)
    heir.wait_for_log("stands by, as a slave")
    show_owners(demo, owner)

    red = Ofctl(address.active)
    red.add_flows("in_port=1,actions=output:2", "in_port=2,actions=output:1",
                  *(f"priority=40000,udp,udp_dst={port},actions=drop"
                    for port in range(1, RULES - 1)))
    rules, entries = red.flows(), bridge.ofctl.flows()
    demo.check(near.reaches(far),
               f"with {len(rules)} rules, host1 reaches host2")

    demo.heading("kill -9 the owner, during a ping")
    there, back = far.pings_received(), near.replies_received()
    ping = demo.start("ping", ["ping", "-nq", "-i", 0.01, "-w", MOST_SECONDS,
                               far.ip], near)
    wait_until(lambda: far.pings_received() > there + 10, "the ping to start")
    killed = time.monotonic()
    owner.crash()
    heir.wait_up("edge")
    wait_until(lambda: answers(red), "the virtual switch to answer")
    demo.say(f"The other node answers controllers after "
             f"{time.monotonic() - killed:.1f} s.")
    show_owners(demo, heir)

    seen = far.pings_received()
    wait_until(lambda: far.pings_received() > seen + 10, "more pings")
    ping.signal(signal.SIGINT)
    wait_until(lambda: not ping.running(), "the ping to stop")
    report = re.search(r"(\d+) packets transmitted", ping.log())
    sent = int(report[1]) if report else 0
    near.ping(far, wait=30)  # It comes back behind the last of the others.
    returned = near.replies_received() - back - 1
    demo.check(sent and returned == sent,
               f"{returned} of {sent} pings came back")
    demo.check(red.flows() == rules, "it has every rule that was acknowledged")
    demo.check(bridge.ofctl.flows() == entries,
               "the switch has the very entries that it had")
    red.add_flows("priority=50000,icmp,actions=drop")
    demo.check(not near.ping(far), "and takes new rules from the new owner")
    red("del-flows", "icmp")

    demo.suggest("See the cluster",
                 f"halvisor -c {heir.config_file} show cluster")
    demo.suggest("See the rules", f"ovs-ofctl -O OpenFlow13 dump-aggregate "
                                  f"{address.active}")
