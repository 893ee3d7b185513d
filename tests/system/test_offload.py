"""The example driver, built outside the tree, in the agent and in the check.

Its ports are Unix sockets, so nothing here needs privileges.
"""

import shutil
import socket
import subprocess

import pytest

from rig.address import Address
from rig.agent import Agent, agent_backend
from rig.halvisor import program, whole_switch
from rig.ofctl import Ofctl
from rig.process import ROOT, CommandError, run
from rig.wait import wait_until

PORTS = {1: "a", 2: "b", 3: "c"}


def build_example(folder, *changes):
    """Sees nothing of the tree but the one header. A change is (old, new)."""
    shutil.copytree(ROOT / "examples/driver", folder / "source")
    (folder / "include/halvisor").mkdir(parents=True)
    shutil.copy(ROOT / "include/halvisor/driver.h",
                folder / "include/halvisor")
    source = folder / "source/example.c"
    for old, new in changes:
        assert old in source.read_text()
        source.write_text(source.read_text().replace(old, new))
    run("make", "-C", folder / "source",
        f"CPPFLAGS=-Werror -I{folder / 'include'}")
    return folder / "source/example.so"


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    return build_example(tmp_path_factory.mktemp("example"))


@pytest.fixture
def sockets(tmp_path_factory):
    """A folder whose name is short enough for a socket's."""
    return tmp_path_factory.mktemp("s")


def frame(destination, kind=0x88b5):
    return (destination.to_bytes(6, "big") + bytes([2, 0, 0, 0, 0, 9])
            + kind.to_bytes(2, "big") + bytes(46))


def to(destination):
    return f"dl_dst=00:00:00:00:00:{destination:02x}"


class Switch:
    def __init__(self, driver, folder, cleanup, **switch_keys):
        self.folder = folder
        self.far = {}
        for port, name in PORTS.items():
            far = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
            self.far[port] = cleanup.enter_context(far)
            far.bind(str(folder / f"{name}.far"))
            far.settimeout(30)

        address = Address.free()
        config = whole_switch(
            agent_backend(PORTS, "driver", driver=str(driver),
                          options={"folder": str(folder)}), address)
        config["slices"]["tenant"]["switches"][0].update(switch_keys)
        self.agent = Agent(config, folder)
        cleanup.callback(self.agent.finish)
        self.agent.wait_up()
        self.ofctl = Ofctl(address.active)

    def inject(self, port, data):
        self.far[port].sendto(data, str(self.folder / PORTS[port]))

    def passes(self, port, data, out):
        self.inject(port, data)
        return self.far[out].recv(2048) == data

    def offload(self, *words):
        [backend] = self.agent.manage("show", "offload", *words)
        return backend

    def places(self):
        return {rule["priority"]: (rule["table"], rule["trap"], rule["cause"])
                for rule in self.offload()["rules"]}

    def counts(self, match=""):
        reply = self.ofctl("dump-aggregate", match)
        found = dict(word.split("=") for word in reply.split() if "=" in word)
        return int(found["packet_count"]), int(found["byte_count"])


@pytest.fixture
def switch(example, sockets, cleanup):
    return Switch(example, sockets, cleanup)


def test_spanning_tree_frames_have_a_receive_bit_of_their_own(switch):
    """What must be dropped goes first, and so would come out first."""
    stp, other = frame(0x0180c2000000), frame(1)
    ofctl = Ofctl(switch.ofctl.target, "1.0")
    ofctl.add_flows("priority=1,actions=output:2")
    for bit, dropped, taken in ("receive", other, stp), ("receive-stp", stp,
                                                         other):
        ofctl("mod-port", 1, f"no-{bit}")
        wait_until(lambda: switch.places()[1] == ("rows", None, None))
        switch.inject(1, dropped)
        assert switch.passes(1, taken, 2)
        ofctl("mod-port", 1, bit)
    assert switch.passes(1, stp, 2)


def test_hardware_and_software_share_the_traffic(switch):
    switch.ofctl.add_flows(
        f"priority=30,{to(1)},arp,actions=output:3",
        f"priority=20,{to(2)},actions=mod_dl_src:02:00:00:00:00:09,output:3",
        "priority=10,in_port=1,actions=output:2")
    assert switch.places() == {10: ("rows", None, None),
                               20: (None, "rows", "actions"),
                               30: (None, "rows", "match")}

    assert switch.passes(1, frame(1, kind=0x806), out=3)
    assert switch.passes(1, frame(2), out=3)
    assert switch.passes(1, frame(1), out=2)  # By way of the wider trap.
    for _ in range(9):
        assert switch.passes(1, frame(3), out=2)

    assert switch.counts("in_port=1") == (10, 600)
    assert switch.counts() == (12, 720)
    shown = switch.offload("device", "--limit", 1)
    assert (shown["cpu_packets"], shown["hardware_packets"],
            shown["cpu_share"]) == (3, 9, 0.25)
    assert [rule["packets"] for rule in shown["rules"]] == [9]
    assert [(table["used"], table["rules"], table["traps"])
            for table in shown["tables"]] == [(3, 1, 2)]

    text = switch.agent.manage_text("show", "offload")
    assert "1 of 3 flattened rules are in hardware" in text
    assert "the CPU saw 25.0% of the packets" in text
    assert "rows: it cannot match eth_type" in text
    with pytest.raises(CommandError, match="nonesuch"):
        switch.offload("nonesuch")


def test_a_slice_is_flattened_for_the_hardware(example, sockets, cleanup):
    switch = Switch(example, sockets, cleanup, flowspace=[{"ports": "1-2"}])
    switch.ofctl.add_flows("actions=goto_table:1",
                           f"table=1,{to(1)},actions=all")
    wait_until(lambda: any(rule["table"] and "output:2" in rule["actions"]
                           for rule in switch.offload()["rules"]),
               "the path to be offloaded")
    before = switch.offload()["cpu_packets"]
    assert switch.passes(1, frame(1), out=2)
    assert switch.offload()["cpu_packets"] == before
    assert switch.counts("table=0") == switch.counts("table=1") == (1, 60)

    switch.far[3].setblocking(False)
    with pytest.raises(BlockingIOError):
        switch.far[3].recv(2048)


def test_a_busy_rule_takes_the_place_of_an_idle_one(switch):
    switch.ofctl.add_flows(*(f"priority={n},{to(n)},actions=output:2"
                             for n in range(1, 13)))
    busy = next(priority for priority, (_, _, cause) in switch.places().items()
                if cause == "full")
    switch.agent.wait_for_log("hardware table rows is full")

    sent = 0

    def send_until_offloaded():
        nonlocal sent
        for _ in range(20):
            assert switch.passes(1, frame(busy), out=2)
            sent += 1
        return switch.places()[busy][0]

    wait_until(send_until_offloaded, "the busy rule to be offloaded")
    assert switch.passes(1, frame(busy), out=2)
    assert switch.counts() == (sent + 1, 60 * (sent + 1))


def test_traffic_in_hardware_keeps_a_rule_from_timing_out(switch):
    switch.ofctl.add_flows(f"idle_timeout=6,{to(1)},actions=output:2")
    switch.ofctl.add_flows(f"idle_timeout=7,{to(2)},actions=output:2")

    def send_until_the_other_is_gone():
        assert switch.passes(1, frame(1), out=2)
        return len(switch.ofctl.flows()) == 1

    wait_until(send_until_the_other_is_gone, "the idle rule to time out")
    shown = switch.offload()
    assert shown["cpu_packets"] == 0
    assert [(rule["table"], rule["match"]) for rule in shown["rules"]] == [
        ("rows", to(1))]


def test_port_configuration_holds_in_hardware(switch):
    switch.ofctl.add_flows(f"{to(1)},actions=output:2,output:3")
    switch.ofctl("mod-port", "2", "no-forward")
    assert switch.passes(1, frame(1, kind=0x8801), out=3)

    switch.ofctl("mod-port", "2", "forward")
    assert switch.passes(1, frame(1, kind=0x8802), out=2)
    assert switch.far[3].recv(2048) == frame(1, kind=0x8802)

    switch.ofctl("mod-port", "1", "no-receive")
    switch.inject(1, frame(1, kind=0x8803))
    assert switch.passes(2, frame(1, kind=0x8804), out=3)
    assert switch.offload()["cpu_packets"] == 0


def test_counters_that_the_hardware_lacks_are_unknown(tmp_path, sockets,
                                                      cleanup):
    driver = build_example(
        tmp_path, ("HV_COUNTS_PACKETS | HV_COUNTS_BYTES", "HV_COUNTS_PACKETS"))
    switch = Switch(driver, sockets, cleanup)
    switch.ofctl.add_flows(f"{to(1)},actions=output:2")
    assert switch.passes(1, frame(1), out=2)
    assert switch.counts() == (1, 2**64 - 1)

    switch.ofctl("mod-flows", f"{to(1)},actions=controller")
    assert switch.counts() == (1, 2**64 - 1)


def check(*words):
    return subprocess.run([program("halvisor-driver-check"), *map(str, words)],
                          capture_output=True, text=True, timeout=300)


def check_with_frames(driver, folder):
    return check("-o", f"folder={folder}", driver,
                 *(f"{port}={name},{folder / name}"
                   for port, name in PORTS.items()))


def test_the_example_conforms(example, sockets):
    result = check_with_frames(example, sockets)
    assert result.returncode == 0, result.stdout + result.stderr
    assert [line for line in result.stdout.splitlines()
            if not line.startswith("ok")] == [
        "skip  precedence rows: there is nothing to try", "none failed"]

    result = check("-o", f"folder={sockets}", example, "1=a", "2=b")
    assert result.returncode == 0
    assert "no frame was tried" in result.stdout


def test_a_broken_example_does_not(tmp_path, sockets):
    driver = build_example(tmp_path, ("row->priority > best->priority",
                                      "row->priority < best->priority"))
    result = check_with_frames(driver, sockets)
    assert result.returncode == 1
    assert "FAIL  priority rows" in result.stdout
    assert "ok    entries rows" in result.stdout


@pytest.mark.parametrize("words, status, text", [
    (["1=a"], 2, "two ports"),
    (["1=a", "1=b"], 2, "port 1 is given twice"),
    (["1=a", "x=b"], 2, "not 'x'"),
    (["1=a", "2"], 2, "'2' is not NUMBER=NAME"),
    (["1=a,x", "2=b"], 2, "all ports or none"),
    (["--skip", "all", "1=a", "2=b"], 2, "'all' is no check"),
    (["-o", "colour=red", "1=a", "2=b"], 1, "has no option colour"),
    (["1=a", "2=b"], 1, "FAIL  open: it needs the option 'folder'"),
])
def test_the_check_explains_mistakes(example, words, status, text):
    result = check(example, *words)
    assert result.returncode == status
    assert text in result.stdout + result.stderr
