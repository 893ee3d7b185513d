"""Runs faults against a site, and checks the promises after each."""

import random
import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from typing import Iterator, Sequence

from rig.faults.kinds import Fault, Scene
from rig.faults.site import Site
from rig.faults.tenant import Broken, Tenant
from rig.traffic import Traffic
from rig.wait import wait_until

MAX_CHANGES = 4
MAX_DELAY = 0.05


@dataclass
class Summary:
    faults: Counter[str] = field(default_factory=Counter)
    n_acknowledged: int = 0
    n_frames: int = 0


def _draw(kinds: Sequence[Fault], rng: random.Random) -> Iterator[Fault]:
    """Every kind comes once before any comes again."""
    while True:
        yield from rng.sample(kinds, len(kinds))


class Run:
    def __init__(self, site: Site, rng: random.Random,
                 cleanup: ExitStack) -> None:
        self.site = site
        self.rng = rng
        site.wait_up()
        for tenant in site.tenants:
            tenant.connect(site.address(tenant))
            tenant.set_up()
        self._at_first = self._contents()

        # A frame after every write finds a gap that lasts for only one.
        self.traffic = Traffic([tenant.stream() for tenant in site.tenants])
        cleanup.callback(self.traffic.stop)
        for relay in site.relays.values():
            relay.after_write = partial(self.traffic.send, relay.bridge)

    def _contents(self) -> dict[str, list[str]]:
        return {name: self.site.contents(bridge)
                for name, bridge in self.site.bridges.items()}

    def _churn(self) -> None:
        """The delay only varies where in a change the next thing happens."""
        for tenant in self.site.tenants:
            tenant.churn(self.rng.randint(1, MAX_CHANGES))
        time.sleep(self.rng.uniform(0, MAX_DELAY))

    def _find_difference(self, tenant: Tenant) -> str | None:
        entries = "\n".join(tenant.bridge.ofctl.flows())
        return tenant.find_difference(
            self.traffic, lambda key: f"tp_dst={key}" in entries)

    def _check_rules(self) -> None:
        self.site.wait_up()
        for tenant in self.site.tenants:
            if not tenant.collect():
                tenant.connect(self.site.address(tenant))
            tenant.check_rules()

    def _settle(self) -> None:
        self._check_rules()
        wait_until(lambda: not any(map(self._find_difference,
                                       self.site.tenants)),
                   "the switches to be in line")

    def _check(self) -> None:
        self._check_rules()
        for tenant in self.site.tenants:
            if difference := self._find_difference(tenant):
                raise Broken(difference)
        self.traffic.send()
        if self.traffic.mishaps:
            raise Broken(f"{len(self.traffic.mishaps)} frames went astray, "
                         f"first on {self.traffic.mishaps[0]}")

    def _check_nothing_is_left(self) -> None:
        for tenant in self.site.tenants:
            tenant.clear()
        for name, contents in self._contents().items():
            if contents != self._at_first[name]:
                raise Broken(f"{name} began with {self._at_first[name]}, and "
                             f"is left with {contents}")

    def run(self, kinds: Sequence[Fault], n_faults: int) -> Summary:
        """Raises Broken, or TimeoutError, if a promise is not kept."""
        summary = Summary()
        scene = Scene(self.site, self.traffic, self.rng, self._settle)
        for number, fault in zip(range(n_faults), _draw(kinds, self.rng)):
            print(f"fault {number + 1}: {fault.__name__}", flush=True)
            self._churn()
            with fault(scene):
                self._churn()
            self._check()
            summary.faults[fault.__name__] += 1
        self._check_nothing_is_left()
        summary.n_acknowledged = sum(tenant.n_acknowledged
                                     for tenant in self.site.tenants)
        summary.n_frames = self.traffic.n_sent
        return summary
