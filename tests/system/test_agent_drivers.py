"""halvisor-agent as a program, and with a driver in a shared object."""

import json
import shutil
import socket
import tempfile

import pytest

from rig import wire
from rig.address import Address
from rig.agent import Agent, agent_backend
from rig.client import Refused
from rig.halvisor import program, whole_switch
from rig.process import ROOT, attempt, run
from rig.wait import TIMEOUT

FRAME = bytes(range(60))
PORTS = {1: "one", 2: "two", 3: "three"}


def build_driver(folder, *options):
    run("gcc", "-shared", "-fPIC", "-fvisibility=hidden", f"-I{ROOT}", *options,
        ROOT / "tests/agent/socket_driver.c", "-o", folder / "driver.so",
        timeout=300)
    return str(folder / "driver.so")


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    return build_driver(tmp_path_factory.mktemp("driver"))


def check(folder, backends, name="halvisor-agent"):
    """What 'check' objects to."""
    (folder / "file.json").write_text(json.dumps({"backends": backends}))
    result = attempt(program(name), "check", folder / "file.json")
    assert result.returncode == bool(result.stderr)
    return result.stderr


def test_it_needs_few_libraries():
    needed = run("ldd", program("halvisor-agent"))
    assert "libuv" in needed and "libnetsnmp" in run("ldd", program())
    for library in "snmp", "ssh", "curl", "microhttpd", "netconf", "yang":
        assert library not in needed


def test_check_names_a_type_that_the_program_lacks(tmp_path):
    backends = {"edge": agent_backend(PORTS),
                "pon": {"type": "gepon", "switch": "edge", "trunk": 1,
                        "tails": [{"port": 101, "vlan": 11}]}}
    assert check(tmp_path, backends, "halvisor") == ""
    assert ('backends.pon: halvisor-agent has no backends of type "gepon"'
            in check(tmp_path, backends))


@pytest.mark.parametrize("keys, fault", [
    ({"ports": []}, "ports: must list 1 to"),
    ({"ports": [{"port": 0, "interface": "a"}]}, "ports[0].port: "),
    ({"ports": [{"port": 1}]}, 'ports[0]: "interface" is missing'),
    ({"ports": [{"port": 1, "interface": "x" * 16}]}, "at most 15 bytes"),
    ({"ports": [{"port": 1, "interface": "eth0 "}]}, "no blanks"),
    ({"ports": [{"port": 1, "interface": "a"}, {"port": 1, "interface": "b"}]},
     "port 1 is already used by backends.b.ports[0]"),
    ({"ports": [{"port": 1, "interface": "a"}, {"port": 2, "interface": "a"}]},
     "interface a is already used"),
    ({"options": {}}, "b.options: unknown key"),
    ({"type": "nxp", "options": {"x": []}}, "options.x: must be a string"),
    ({"type": "nxp", "options": {"x": 1}}, 'options: unknown option "x"'),
    ({"type": "driver"}, 'b: "driver" is missing'),
    ({"type": "driver", "driver": "absent.so"}, "absent.so: cannot open"),
    ({"type": "driver", "driver": "file.json"}, "invalid ELF header"),
])
def test_check_names_the_place_and_the_cause(tmp_path, keys, fault):
    assert fault in check(tmp_path, {"b": {**agent_backend(PORTS), **keys}})


@pytest.mark.parametrize("option, fault", [
    ("-DMAJOR=2", "is built for version 2."), ("-DMINOR=99", "version 1.99"),
    ("-Dhalvisor_driver=other", "it lacks halvisor_driver")])
def test_a_driver_for_another_api_is_refused(tmp_path, option, fault):
    build_driver(tmp_path, option)
    assert fault in check(
        tmp_path, {"b": agent_backend(PORTS, "driver", driver="driver.so")})


def test_a_misspelt_option_gets_a_suggestion(tmp_path, driver):
    backend = agent_backend(PORTS, "driver", driver=driver,
                            options={"soket": "x"})
    assert 'mean "socket"' in check(tmp_path, {"b": backend})


def test_the_example_passes_beside_a_driver(tmp_path, driver):
    shutil.copy(driver, tmp_path)
    shutil.copy(ROOT / "config/examples/drivers/vendor.json", tmp_path)
    run(program("halvisor-agent"), "check", tmp_path / "vendor.json")


class Board:
    """The other end of the driver's socket, and the agent that loads it."""

    def __init__(self, cleanup, folder, driver):
        path = cleanup.enter_context(tempfile.TemporaryDirectory()) + "/socket"
        self.cleanup = cleanup
        self.listener = cleanup.enter_context(
            socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET))
        self.listener.settimeout(TIMEOUT)
        self.listener.bind(path)
        self.listener.listen()
        self.address = Address.free()
        self.options = {"socket": path, "greeting": 12.5}
        self.config = whole_switch(
            agent_backend(PORTS, "driver", driver=driver, options=self.options),
            self.address)
        self.agent = Agent(self.config, folder)
        cleanup.callback(self.agent.finish)

    def accept(self):
        self.peer = self.cleanup.enter_context(self.listener.accept()[0])
        self.peer.settimeout(TIMEOUT)

    def tell(self, letter, port=0, rest=b""):
        self.peer.send(letter.encode() + bytes([port]) + rest)

    def open(self, count=1):
        self.accept()
        self.tell("o")
        self.agent.wait_up(count=count)


@pytest.fixture
def board(cleanup, tmp_path, driver):
    return Board(cleanup, tmp_path, driver)


def test_a_port_driver_moves_frames_and_reports_its_ports(board, connect):
    board.open()
    board.agent.wait_for_log("backend device: 12.5")
    client = connect(board.address)
    ofp, parser = client.ofp, client.parser
    two = client.ports()[2]
    assert (two.name, two.hw_addr, two.curr_speed, two.state) == (
        b"two", "02:00:00:00:00:02", 1_000_000, ofp.OFPPS_LIVE)

    client.apply(client.flow_mod({}, [client.output(2),
                                      client.output(ofp.OFPP_CONTROLLER)]))
    for port, frame in (7, FRAME), (1, FRAME[:5]), (1, FRAME):
        board.tell("f", port, frame)
    assert board.peer.recv(100) == b"f\2" + FRAME
    assert client.wait_event(wire.PACKET_IN).data == FRAME
    [counts] = client.stats(parser.OFPPortStatsRequest(client, 0, 2))
    assert (counts.tx_packets, counts.rx_packets) == (1, 2**64 - 1)

    board.tell("d", 2)
    assert client.wait_event(wire.PORT_STATUS).desc.state == ofp.OFPPS_LINK_DOWN

    def turn_off(port):
        down = ofp.OFPPC_PORT_DOWN
        client.apply(parser.OFPPortMod(client, port, f"02:00:00:00:00:0{port}",
                                       config=down, mask=down))

    turn_off(1)
    with pytest.raises(Refused):
        turn_off(3)
    assert [port.config for port in client.ports().values()] == [1, 0, 0]

    board.tell("l", 0, b"100%s\nforged")
    board.agent.wait_for_log("forged")
    assert "100%s" in board.agent.log() and "\nforged" not in board.agent.log()


def test_opening_is_retried_and_holds_nothing_up(board):
    for _ in range(2):
        board.accept()
        assert board.agent.manage("show", "config")
        board.tell("e", 0, b"the board is cold")
    board.open()
    assert board.agent.log().count("will try again: the board is cold") == 1


def test_a_reload_closes_the_device_before_it_opens_it_again(board):
    board.accept()
    first = board.peer
    board.options["greeting"] = "again"
    board.agent.write_config(board.config)
    board.agent.manage("reload")
    board.tell("o")

    board.open()
    first.setblocking(False)
    assert first.recv(1) == b""
    board.agent.wait_for_log("backend device: again")
