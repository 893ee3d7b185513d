"""Measures of reloading and restarting with a large table."""

import functools
import time
from typing import Any

from benchmarks.report import Sample, Scale, Table, interleave, judged
from benchmarks.tables import MAX_STALL_MS
from benchmarks.testbed import HALVISOR, Network, Testbed, expect, testbed

RELOADS = ("a neighbour comes", "its flowspace changes", "it goes",
           "the large tenant's flowspace grows")


def share_of(vlan: int) -> dict[str, Any]:
    return {"ports": "1-4", "vlan": vlan}


def reload_in_turn(bed: Testbed, rules: int) -> Sample:
    sample: dict[str, float] = {}
    names = iter(RELOADS)

    def put_in_force() -> None:
        name = next(names)
        bed.take_stall()
        bed.reload()
        # Unlike a barrier, counting waits for all that the switch was sent.
        counted = expect(bed.load.do("count"), listed=rules)
        sample[f"{name} writes"] = counted["flow_mods"]
        sample[f"{name} stall"] = bed.take_stall()

    slices = bed.config["slices"]
    for vlan in (2, 3):
        slices["neighbour"] = {"switches": [
            {"backend": "s1", "dpid": 2, "flowspace": [share_of(vlan)]}]}
        put_in_force()
    del slices["neighbour"]
    put_in_force()
    slices["t0"]["switches"][0]["flowspace"].append(share_of(5))
    put_in_force()
    return sample


def crash_and_return(bed: Testbed, rules: int) -> Sample:
    entries = bed.load.do("settle")["entries"]
    bed.crash()
    start = time.monotonic()
    bed.start_halvisor()
    listening = time.monotonic() - start
    writes = expect(bed.connect(), entries=entries)["flow_mods"]
    sample = {"listening": listening, "serving": time.monotonic() - start,
              "writes": writes, "stall": bed.take_stall(),
              "cpu": bed.cpu_seconds(), "memory": bed.memory()}
    expect(bed.load.do("count"), listed=rules)
    return sample


def upset(version: str, rules: int) -> Sample:
    with testbed(HALVISOR, Network(version), True, True) as bed:
        idle = bed.memory()
        bed.load.do("add", rules)
        return {"idle": idle, **reload_in_turn(bed, rules),
                **crash_and_return(bed, rules)}


@functools.cache
def largest(scale: Scale, version: str) -> Sample:
    """Cached, since two measures read the same runs."""
    return interleave(scale.table_rounds, [version],
                      lambda _: upset(version, scale.rules))[version]


def reload(scale: Scale) -> None:
    """Reloading."""
    table = Table(f"One tenant has {scale.rules:,} rules. Target: a stall of "
                  f"{MAX_STALL_MS} ms.", "OpenFlow", "Change on its switch",
                  "Longest stall in ms", "Flow-mods to the switch")
    for version in scale.versions:
        got = largest(scale, version)
        for name in RELOADS:
            table.row(version, name,
                      judged(got[f"{name} stall"] * 1e3, most=MAX_STALL_MS),
                      f"{got[f'{name} writes']:,.0f}")


def restart(scale: Scale) -> None:
    """Restarting."""
    table = Table(f"After `kill -9` with {scale.rules:,} rules stored and on "
                  f"the switch. Target: a stall of {MAX_STALL_MS} ms.",
                  "OpenFlow", "Listening after s", "Controller served after s",
                  "CPU s", "Longest stall in ms", "Bytes a rule",
                  "Flow-mods to the switch")
    for version in scale.versions:
        got = largest(scale, version)
        table.row(version, got["listening"], got["serving"], got["cpu"],
                  judged(got["stall"] * 1e3, most=MAX_STALL_MS),
                  (got["memory"] - got["idle"]) / scale.rules,
                  f"{got['writes']:,.0f}")
