"""Measures of flow set-up: a packet-in goes up, and a rule comes down."""

from dataclasses import replace
from itertools import product

from benchmarks.report import Sample, Scale, Table, interleave, judged
from benchmarks.testbed import (DIRECT, HALVISOR, RELAY, UNSTORED, Figures,
                                Network, Testbed, expect, testbed)

PATHS = (DIRECT, RELAY, HALVISOR)

# For each controller. More could pass what halvisor queues for one.
WINDOW = 2_000

# A flood ends with the quiet tenant's last round trip, or else here.
MAX_FLOOD = 100_000_000

SLOW_SWITCH_NS = 100_000  # For each rule.


def send(bed: Testbed, streams: int, each: int, window: int) -> Figures:
    for stream in range(streams):
        bed.load.do("plan", stream, each, window)
    figures = expect(bed.load.do("run"), answers=streams * each)
    bed.load.do("settle")
    return figures


def pipelined(scale: Scale, path: str, network: Network,
              vlans: int = 1) -> Sample:
    """The first pass makes new rules, and the later ones replace them."""
    streams = network.switches
    flows = scale.flows // streams
    window = min(WINDOW * min(vlans, network.slices), flows // 2)
    with testbed(path, network) as bed:
        for switch in range(streams):
            bed.load.do("stream", switch, flows, 1, vlans,
                        network.prefixes or 1)
        cpu = 0.0 if path == DIRECT else -bed.cpu_seconds()
        first = send(bed, streams, flows, window)
        later = send(bed, streams, flows * (scale.passes - 1), window)
        cpu += 0.0 if path == DIRECT else bed.cpu_seconds()
        if path in (HALVISOR, UNSTORED):
            expect(bed.load.do("count"), listed=streams * flows)
    answers = first["answers"] + later["answers"]
    return {"rate": answers / (first["ns"] + later["ns"]) * 1e9,
            "first": first["answers"] / first["ns"] * 1e9,
            "cpu": cpu / answers * 1e6}


def rate(scale: Scale) -> None:
    """Responses a second."""
    table = Table(f"{scale.passes} passes over {scale.flows:,} flows. Target: "
                  f"0.2 of the relay.", "OpenFlow", "Switches", "Direct",
                  "Relay", "halvisor", "Of the relay", "First pass",
                  "Of the relay", "CPU µs each")
    for version, switches in product(scale.versions, (1, 16)):
        network = Network(version, switches)
        got = interleave(scale.rounds, PATHS,
                         lambda path: pipelined(scale, path, network))
        ours = got[HALVISOR]
        table.row(version, str(switches), *(got[p]["rate"] for p in PATHS),
                  judged(ours["rate"] / got[RELAY]["rate"], 0.2), ours["first"],
                  judged(ours["first"] / got[RELAY]["first"], 0.2), ours["cpu"])


def round_trips(figures: Figures) -> dict[str, float]:
    return {"median": figures["median_ns"] / 1e3,
            "p99": figures["p99_ns"] / 1e3}


def one_at_a_time(scale: Scale, path: str, network: Network) -> Sample:
    with testbed(path, network) as bed:
        bed.load.do("stream", 0, scale.round_trips, 1, 1, 1)
        figures = send(bed, 1, scale.round_trips, 1)
        if path == HALVISOR:
            expect(bed.load.do("count"), listed=scale.round_trips)
    return {"rate": scale.round_trips / figures["ns"] * 1e9,
            **round_trips(figures)}


def latency(scale: Scale) -> None:
    """One request at a time."""
    table = Table("From a packet-in to its rule. Target: 0.85 of the relay.",
                  "OpenFlow", "Path", "A second", "Of the relay", "Median µs",
                  "99th percentile µs")
    for version in scale.versions:
        got = interleave(scale.rounds, PATHS, lambda path: one_at_a_time(
            scale, path, Network(version)))
        for path, ours in got.items():
            table.row(version, path, ours["rate"],
                      judged(ours["rate"] / got[RELAY]["rate"], 0.85),
                      ours["median"], ours["p99"])


def confirmed(scale: Scale, path: str, network: Network) -> Sample:
    trips = scale.round_trips // 4
    with testbed(path, network) as bed:
        figures = expect(bed.load.do("confirm", trips), flow_mods=trips)
    return {"rate": trips / figures["ns"] * 1e9, **round_trips(figures)}


def store(scale: Scale) -> None:
    """What the store costs."""
    table = Table("Responses a second from one switch.", "OpenFlow", "Store",
                  "All passes", "Of that without", "First pass",
                  "Of that without", "CPU µs each")
    for version in scale.versions:
        got = interleave(scale.rounds, (UNSTORED, HALVISOR), lambda path: (
            pipelined(scale, path, Network(version))))
        for path, ours in got.items():
            table.row(version, "on" if path == HALVISOR else "off",
                      ours["rate"], ours["rate"] / got[UNSTORED]["rate"],
                      ours["first"], ours["first"] / got[UNSTORED]["first"],
                      ours["cpu"])

    table = Table("A new rule and a barrier, one at a time.", "OpenFlow",
                  "Path", "A second", "Of the relay", "Median µs",
                  "99th percentile µs")
    for version in scale.versions:
        got = interleave(scale.rounds, (RELAY, UNSTORED, HALVISOR),
                         lambda path: confirmed(scale, path, Network(version)))
        for path, ours in got.items():
            table.row(version, path, ours["rate"],
                      ours["rate"] / got[RELAY]["rate"], ours["median"],
                      ours["p99"])


def compare_with_one_slice(scale: Scale, target: float,
                           cases: dict[str, tuple[Network, int]]) -> None:
    """Each case is a network, and how many VLANs its load is spread over."""
    table = Table(f"Target: {target} of the rate with one slice.", "OpenFlow",
                  "Network", "Responses a second", "Of one slice",
                  "CPU µs each")
    cases = {"one slice": (Network(""), 1), **cases}
    for version in scale.versions:
        got = interleave(scale.rounds, cases, lambda name: pipelined(
            scale, HALVISOR, replace(cases[name][0], version=version),
            cases[name][1]))
        for name, ours in got.items():
            table.row(version, name, ours["rate"],
                      judged(ours["rate"] / got["one slice"]["rate"], target),
                      ours["cpu"])


def flowspace(scale: Scale) -> None:
    """Large flowspaces."""
    sliced = Network("", slices=scale.slices)
    compare_with_one_slice(scale, 0.8, {
        f"{scale.slices:,} slices, one busy": (sliced, 1),
        f"{scale.slices:,} slices, all busy": (sliced, scale.slices),
        f"{scale.prefixes:,} prefixes":
            (Network("", prefixes=scale.prefixes), 1)})


def access(scale: Scale) -> None:
    """An access network."""
    compare_with_one_slice(scale, 0.5, {
        f"{scale.tails:,} tails":
            (Network("", tails=scale.tails), scale.tails)})


def beside_flood(scale: Scale, version: str, slow: bool, flood: str) -> Sample:
    loud, quiet = 0, 1
    trips = max(scale.round_trips // (40 if slow else 2), 2)
    with testbed(HALVISOR, Network(version, slices=2)) as bed:
        bed.load.do("stream", 0, scale.flows, 1, 1, 1)
        bed.load.do("stream", 0, trips, 2, 1, 1)
        bed.load.do("slow", SLOW_SWITCH_NS * slow)
        if flood == "packet-ins":
            bed.load.do("plan", loud, MAX_FLOOD, WINDOW, 1)
        bed.load.do("plan", quiet, trips, 1)
        figures = expect(
            bed.load.do("run", MAX_FLOOD * (flood == "rules"), scale.flows),
            answers=trips)
        bed.load.do("slow", 0)
        bed.load.do("settle")
    flooded = figures["flow_mods"] - trips
    return {"flood": flooded / figures["ns"] * 1e9, **round_trips(figures)}


def fairness(scale: Scale) -> None:
    """A quiet tenant beside a flood."""
    table = Table("Its round trips on the same switch. Target: twice idle.",
                  "OpenFlow", "Switch", "Flood", "Its rules a second",
                  "Median µs", "Of idle", "99th percentile µs")
    for version, slow in product(scale.versions, (False, True)):
        floods = ("none", "rules") if slow else ("none", "rules", "packet-ins")
        got = interleave(scale.rounds, floods, lambda flood: beside_flood(
            scale, version, slow, flood))
        for flood, ours in got.items():
            table.row(version, "slow" if slow else "fast", flood, ours["flood"],
                      ours["median"],
                      judged(ours["median"] / got["none"]["median"], most=2),
                      ours["p99"])
