"""A ping flood through one slice, while 100 reloads change the others.

    red1 --1  west (1.3) 3===3 east (1.0)  1-- red2

Red has a port on each switch, and a VLAN on the link. Beside it, slices come,
grow, shrink and go, each with rules of its own.
"""

import re
import signal
from typing import Any

from rig.address import Address
from rig.demo import Demo
from rig.halvisor import Config
from rig.network import cable
from rig.ofctl import Ofctl
from rig.ovs import Bridge
from rig.wait import wait_until

RELOADS = 100
MOST_GUESTS = 6
LINK = 3
MOST_SECONDS = 600


class Plan:
    def __init__(self, switches: dict[str, Bridge]) -> None:
        self.switches = switches
        self.addresses: dict[tuple[str, str], Address] = {}

    def ofctl(self, tenant: str, switch: str) -> Ofctl:
        return Ofctl(self.addresses[tenant, switch].active)

    def slice(self, name: str, **keys: object) -> dict[str, Any]:
        for switch in self.switches:
            if (name, switch) not in self.addresses:
                self.addresses[name, switch] = Address.free()
        return {"switches": [
            {"backend": switch, "listen": self.addresses[name, switch].passive,
             **keys} for switch in self.switches]}

    def config(self, step: int) -> Config:
        slices = {
            f"guest{guest}": self.slice(f"guest{guest}", flowspace=[{
                "ports": LINK,
                "vlan": f"{200 + 10 * guest}-{200 + 10 * guest + step % 4}"}])
            for guest in range(1 + step % MOST_GUESTS)}
        slices["red"] = self.slice("red", flowspace=[{"ports": 1}],
                                   tag={"vlan": 100, "ports": LINK})
        return {"backends": {name: switch.backend()
                             for name, switch in self.switches.items()},
                "slices": slices}


def run(demo: Demo) -> None:
    switches = {"west": demo.ovs.add_bridge("1.3", ports=0),
                "east": demo.ovs.add_bridge("1.0", ports=0)}
    cable(None, "west-east", None, "east-west")
    switches["west"].attach(LINK, "west-east")
    switches["east"].attach(LINK, "east-west")
    near = demo.host("red1", switches["west"], 1)
    far = demo.host("red2", switches["east"], 1)
    near.remember(far)
    far.remember(near)

    plan = Plan(switches)
    halvisor = demo.halvisor(plan.config(0))
    for name in switches:
        halvisor.wait_up(name)
        plan.ofctl("red", name).add_flows(
            f"in_port=1,actions=output:{LINK}",
            f"in_port={LINK},actions=output:1")
    demo.heading("Red carries traffic")
    demo.check(near.reaches(far), "red1 reaches red2")

    demo.heading(f"{RELOADS} reloads under a ping flood")
    before, back = far.pings_received(), near.replies_received()
    flood = demo.start("flood", ["ping", "-nqf", "-i", 0.002,
                                 "-w", MOST_SECONDS, far.ip], near)
    wait_until(lambda: far.pings_received() > before, "the flood to start")
    changes = 0
    for step in range(1, RELOADS + 1):
        halvisor.write_config(plan.config(step))
        changes += len(halvisor.manage("reload"))
        if step % 10 == 1:
            for name in switches:
                plan.ofctl("guest0", name).add_flows(
                    f"in_port={LINK},ip,nw_dst=10.1.0.{step},actions=in_port")

    # The last ping may be on its way when the flood stops, so count at the end.
    flood.signal(signal.SIGINT)
    wait_until(lambda: not flood.running(), "the flood to stop")
    report = re.search(r"(\d+) packets transmitted", flood.log())
    sent = int(report[1]) if report else 0
    demo.check(near.ping(far, wait=30), "red1 still reaches red2")
    arrived = far.pings_received() - before - 1
    returned = near.replies_received() - back - 1
    demo.say(f"{changes} slices were added, changed or removed.")
    demo.check(sent >= RELOADS and arrived == returned == sent,
               f"of {sent} pings, {arrived} arrived and {returned} came back")
    demo.check(len(plan.ofctl("guest0", "east").flows()) == RELOADS // 10,
               "a slice that changed with each reload kept its rules")

    demo.suggest("See what a reload would change",
                 f"halvisor -c {halvisor.config_file} reload --dry-run")
