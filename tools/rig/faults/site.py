"""What the faults happen to: three switches, five tenants, and halvisor."""

import random
import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from rig.address import Address
from rig.faults.tenant import Port, Tenant
from rig.halvisor import Halvisor
from rig.ovs import Bridge, OpenVSwitch
from rig.relay import Relay
from rig.wait import wait_until


class Site:
    """One halvisor. A site with several overrides the methods from start() on.

    "modern" speaks 1.3 and is sliced by address, "old" speaks 1.0 and so has
    the pipeline layer beneath its slices, and "edge" carries a PON.
    """

    def __init__(self, ovs: OpenVSwitch, folder: Path, rng: random.Random,
                 cleanup: ExitStack) -> None:
        self.folder = folder
        self.bridges = {"modern": ovs.add_bridge("1.3", ports=3),
                        "old": ovs.add_bridge("1.0", ports=6),
                        "edge": ovs.add_bridge("1.3", ports=2)}
        self.relays = {name: Relay(bridge)
                       for name, bridge in self.bridges.items()}
        for relay in self.relays.values():
            cleanup.callback(relay.close)

        self.tenants: list[Tenant] = []
        self.switches: dict[str, dict[str, Any]] = {}
        self._addresses: dict[str, Address] = {}
        low, high = ([Port(n, n) for n in range(first, first + 3)]
                     for first in (1, 4))
        tails = [Port(2, 2), Port(101, 1, 11), Port(102, 1, 12)]
        for name, backend, bridge, ports, space in (
                ("red", "modern", "modern", low, {"ipv4_dst": "10.0.0.0/24"}),
                ("blue", "modern", "modern", low, {"ipv4_dst": "10.0.1.0/24"}),
                ("green", "old", "old", low, {"ports": "1-3"}),
                ("white", "old", "old", high, {"ports": "4-6"}),
                ("black", "pon", "edge", tails, {"ports": "2,101,102"})):
            index = len(self.tenants)
            self.tenants.append(Tenant(
                name, index, self.bridges[bridge], f"10.0.{index}.2", ports,
                random.Random(rng.random())))
            cleanup.callback(self.tenants[-1].close)
            self._addresses[name] = Address.free()
            self.switches[name] = {"backend": backend, "dpid": index + 1,
                                   "flowspace": [space]}
        self.start()
        cleanup.callback(self.finish)

    def contents(self, bridge: Bridge) -> list[str]:
        """Its entries and groups, without what may differ from run to run."""
        lines = bridge.ofctl.flows()
        if bridge.version != "1.0":
            lines += bridge.ofctl.groups()
        varying = r"cookie=\w+, |reset_counts |priority=\d+,?"
        return sorted(re.sub(varying, "", line) for line in lines)

    def config(self) -> dict[str, Any]:
        pon = {"type": "gepon", "switch": "edge", "trunk": 1, "uplinks": [2],
               "tails": [{"port": 101, "vlan": 11}, {"port": 102, "vlan": 12}]}
        return {
            "backends": {"pon": pon, **{
                name: relay.backend(audit_seconds=0.5)
                for name, relay in self.relays.items()}},
            "slices": {name: {"switches": [
                {**switch, "listen": self._addresses[name].passive}]}
                for name, switch in self.switches.items()}}

    def start(self) -> None:
        self.proxy = Halvisor(self.config(), self.folder)

    def finish(self) -> None:
        self.proxy.finish()

    def address(self, tenant: Tenant) -> Address:
        """Where the tenant is served at present."""
        return self._addresses[tenant.name]

    def log(self) -> str:
        return self.proxy.log()

    def is_up(self, name: str) -> bool:
        return re.findall(f"backend {name} is (up|down)",
                          self.log())[-1:] == ["up"]

    def wait_up(self) -> None:
        wait_until(lambda: all(map(self.is_up, self.bridges)),
                   "all backends to be up")
