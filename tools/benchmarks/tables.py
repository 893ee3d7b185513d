"""Measures of large tables, on switches that keep their rules."""

import functools
import math
from dataclasses import replace
from typing import Callable

from benchmarks.report import Sample, Scale, Table, interleave, judged
from benchmarks.testbed import HALVISOR, Network, expect, testbed

STEPS = ("add", "dump", "aggregate", "reconcile", "refill", "delete",
         "hard expiry", "idle expiry")

MAX_STALL_MS = 20
MAX_GROWTH = 15  # What still passes for about ten times.


def life_of_a_table(network: Network, rules: int, watched: bool) -> Sample:
    """Gives the CPU time of each of STEPS, and if 'watched' its longest stall.

    The bystander's echoes take CPU time too, so no run serves for both.
    """
    sample: dict[str, float] = {}
    with testbed(HALVISOR, network, True, watched) as bed:
        do = bed.load.do

        def step(name: str, work: Callable[[], object]) -> None:
            bed.take_stall()
            before = bed.cpu_seconds()
            work()
            sample[f"{name} cpu"] = bed.cpu_seconds() - before
            sample[f"{name} stall"] = bed.take_stall()

        def reconnect(loses_rules: bool) -> None:
            for state, command in (("down", ("disconnect", int(loses_rules))),
                                   ("up", ("connect",))):
                logged = bed.proxy.log().count(f" is {state}")
                do(*command)
                bed.wait_for_log(f" is {state}", logged + network.switches)
            expect(do("settle"), entries=full,
                   flow_mods=full if loses_rules else 0)

        def expire(kind: str, timeout: int) -> None:
            timeouts = (timeout, 0) if kind == "idle" else (0, timeout)
            left = rules - do("add", rules, *timeouts)["removed"]
            step(f"{kind} expiry", lambda: do("expire", left))
            expect(do("settle"), entries=empty, removed=0)

        empty = do("settle")["entries"]
        full = empty + rules
        sample["idle"] = bed.memory()
        sample["idle private"] = bed.memory("RssAnon")
        step("add", lambda: expect(do("add", rules), entries=full))
        sample["loaded"] = bed.memory()
        step("dump", lambda: expect(do("dump"), listed=rules, packets=rules))
        step("aggregate",
             lambda: expect(do("count"), listed=rules, packets=rules))
        step("reconcile", lambda: reconnect(False))
        step("refill", lambda: reconnect(True))
        step("delete", lambda: expect(do("delete"), entries=empty))

        # Long enough that the last is added before the first goes.
        timeout = math.ceil(2 * sample["add cpu"] + 0.5)
        expire("hard", timeout)
        expire("idle", timeout)
        sample["peak"] = bed.memory("VmHWM")
    return sample


@functools.cache
def largest(scale: Scale, version: str) -> Sample:
    """Cached, since two measures read the same runs."""
    return interleave(scale.table_rounds, [version], lambda _: (
        life_of_a_table(Network(version), scale.rules, True)))[version]


def memory(scale: Scale) -> None:
    """Memory."""
    table = Table(f"Resident memory, and its growth with {scale.rules:,} "
                  f"rules. Targets: 15 MB idle, 500 bytes a rule.", "OpenFlow",
                  "Idle MB", "Of that, not shared", "Bytes a rule",
                  "At the peak")
    for version in scale.versions:
        got = largest(scale, version)
        table.row(version, judged(got["idle"] / 1e6, most=15),
                  got["idle private"] / 1e6,
                  judged((got["loaded"] - got["idle"]) / scale.rules, most=500),
                  (got["peak"] - got["idle"]) / scale.rules)


def stall(scale: Scale) -> None:
    """Stalls."""
    table = Table(f"A bystander's longest echo in ms, with {scale.rules:,} "
                  f"rules. Target: {MAX_STALL_MS}.", "OpenFlow", *STEPS)
    for version in scale.versions:
        got = largest(scale, version)
        table.row(version, *(
            judged(got[f"{step} stall"] * 1e3, most=MAX_STALL_MS)
            for step in STEPS))


def growth(scale: Scale) -> None:
    """Growth."""
    table = Table(f"CPU time as a multiple of that at a tenth of the size, and "
                  f"in brackets the µs for each rule. Target: about 10, which "
                  f"is taken as up to {MAX_GROWTH}.", "OpenFlow", "Size",
                  *STEPS)
    for version in scale.versions:
        one = Network(version)
        for name, small, large, rules in (
            (f"{scale.rules:,} rules", one, one, scale.rules),
            (f"{scale.switches:,} switches",
             replace(one, switches=scale.switches // 10),
             replace(one, switches=scale.switches), 100 * scale.switches),
            (f"{scale.tails:,} tails", replace(one, tails=scale.tails // 10),
             replace(one, tails=scale.tails), 25 * scale.tails),
        ):
            before, after = interleave(
                scale.table_rounds,
                [(small, rules // 10), (large, rules)],
                lambda case: life_of_a_table(*case, False)).values()
            table.row(version, name, *(
                f"{judged(after[key] / before[key], most=MAX_GROWTH)} "
                f"({after[key] / rules * 1e6:.2f})"
                for key in (f"{step} cpu" for step in STEPS)))
