"""The SNMP client, and the simulators' agent against net-snmp's own tools."""

import json
from dataclasses import asdict, replace

import pytest

from rig.address import free_port
from rig.halvisor import program
from rig.process import Process, run
from rig.snmpsim import Snmpsim
from rig.wait import wait_until
from simulators.snmp import (Agent, Counter32, Counter64, Gauge32, IpAddress,
                             Mib, Refusal, Status, TimeTicks, User, oid)
from simulators.snmp.ber import Kind

ROOT = "1.3.6.1.4.1.8072.9999"
SECRET = "hush-hush"
USER = User("operator", "sha", f"{SECRET}-1", "aes", f"{SECRET}-2")
LOGINS = [SECRET, User("operator"), replace(USER, privacy="",
                                            privacy_password=""),
          USER, replace(USER, auth="md5", privacy="des"),
          replace(USER, auth="sha256"), replace(USER, auth="sha512")]
VALUES = [
    (-2**31, "integer -2147483648", "INTEGER: -2147483648"),
    (Gauge32(2**32 - 1), "gauge 4294967295", "Gauge32: 4294967295"),
    (TimeTicks(7), "gauge 7", "Timeticks: (7) 0:00:00.07"),
    (Counter32(2**31), "counter32 2147483648", "Counter32: 2147483648"),
    (Counter64(2**64 - 1), f"counter64 {2**64 - 1}", f"Counter64: {2**64 - 1}"),
    (b"\0\xff", "octets 00ff", "Hex-STRING: 00 FF"),
    (b"", "octets", '""'),
    (IpAddress([10, 0, 0, 1]), "octets 0a000001", "IpAddress: 10.0.0.1"),
    ((1, 3, 2**32 - 1), "object 1.3.4294967295", "OID: .1.3.4294967295")]
ROWS = [f"{ROOT}.2.{row} integer {row}" for row in range(150)]
GET = f"get {ROOT}.2.0"
QUICK = {"timeout_seconds": 0.05, "retries": 1}


@pytest.fixture
def agent(cleanup):
    def start(login=SECRET, **keys):
        def write(index, value):
            if not isinstance(value, int):
                raise Refusal(Status.WRONG_TYPE)
            return lambda: mib.put((*oid(ROOT), 2, *index), value)

        mib = Mib()
        for number, (value, _, _) in enumerate(VALUES):
            mib.put((*oid(ROOT), 1, number), value)
        for row in range(len(ROWS)):
            mib.put((*oid(ROOT), 2, row), row)
        mib.writable((*oid(ROOT), 2), write)
        started = Agent(mib, login, **keys).start()
        cleanup.callback(started.close)
        return started

    return start


class Probe(Process):
    def __init__(self, folder, snmp, steps, prefix=()):
        olt = {"snmp": snmp, "ports": 9, "vlans": 9}
        (folder / "probe.json").write_text(json.dumps({"backends": {
            "edge": {"type": "openflow", "dpid": 1, "connect": "tcp:localhost"},
            "pon": {"type": "gepon", "switch": "edge", "trunk": 1,
                    "olt": olt}}}))
        super().__init__([*prefix, program("snmp-probe"), folder / "probe.json",
                          *steps], folder / "probe.log")

    def lines(self):
        wait_until(lambda: not self.running(), "the probe to end")
        assert self.stop() == 0, self.log()
        assert SECRET not in self.log()
        return [line.strip() for line in self.log().splitlines()]


@pytest.fixture
def probe(tmp_path):
    return lambda snmp, *steps: Probe(tmp_path, snmp, steps).lines()


@pytest.fixture
def tool(tmp_path):
    """Runs one of net-snmp's programs, apart from this machine's files."""
    def call(name, login, *words):
        if isinstance(login, str):
            options = ["-v2c", "-c", login]
        else:
            level = {0: "noAuthNoPriv", 1: "authNoPriv", 3: "authPriv"}
            options = ["-v3", "-l", level[login.level]]
            for flag, value in zip("uaAxX", asdict(login).values()):
                value = value.replace("sha2", "sha-2").replace("sha5", "sha-5")
                options += [f"-{flag}", value] if value else []
        return run(name, "-On", "-m", "", "-t", 10, *options, *words,
                   env={"SNMPCONFPATH": str(tmp_path),
                        "SNMP_PERSISTENT_DIR": str(tmp_path)})

    return call


@pytest.mark.parametrize("login", LOGINS)
def test_net_snmp_tools_can_use_the_agent(agent, tool, login):
    target = f"127.0.0.1:{agent(login).port}"
    for name in ("snmpwalk", "snmpbulkwalk"):
        lines = tool(name, login, target, f"{ROOT}.1").splitlines()
        assert [line.split(" = ")[1].strip() for line in lines] == [
            shown for _, _, shown in VALUES]
    tool("snmpset", login, target, f"{ROOT}.2.5", "i", -9)
    assert "INTEGER: -9" in tool("snmpget", login, target, f"{ROOT}.2.5")


@pytest.mark.parametrize("login", LOGINS)
def test_gets_walks_and_sets(agent, probe, login):
    assert probe(agent(login).config(), f"walk {ROOT}", f"walk {ROOT}.0", "get",
                 f"set {ROOT}.2.1=-5", f"get {ROOT}.2.1 {ROOT}.3") == [
        *(f"{ROOT}.1.{n} {row[1]}" for n, row in enumerate(VALUES)), *ROWS,
        "done", "done", "done", "done",
        f"{ROOT}.2.1 integer -5", f"{ROOT}.3 absent 0", "done"]


def test_version_3_with_another_implementation(probe, cleanup, tmp_path):
    recording = tmp_path / "recording"
    recording.write_text(f"{ROOT}.1|2|7\n")
    simulator = Snmpsim(
        recording, "--v3-user=operator", "--v3-auth-proto=SHA",
        f"--v3-auth-key={USER.auth_password}", "--v3-priv-proto=AES",
        f"--v3-priv-key={USER.privacy_password}")
    cleanup.callback(simulator.close)
    snmp = {"host": "127.0.0.1", "port": simulator.port, "context": "public",
            **asdict(USER)}
    assert probe(snmp, f"walk {ROOT}") == [f"{ROOT}.1 integer 7", "done"]


def test_a_refused_set_names_the_value_and_changes_nothing(agent, probe):
    error, *rest = probe(agent().config(),
                         f"set {ROOT}.2.0=5 {ROOT}.2.1=text", GET)
    assert f"refuses: {ROOT}.2.1: wrongType" in error
    assert rest == [ROWS[0], "done"]


def test_splits_what_is_too_big(agent, probe):
    small = agent()
    small.max_size = 100
    names = " ".join(row.split()[0] for row in ROWS[:50])
    assert probe(small.config(), f"get {names}", f"walk {ROOT}.2") == [
        *ROWS[:50], "done", *ROWS, "done"]


@pytest.mark.parametrize("login", [SECRET, USER])
def test_repeats_what_is_lost(agent, probe, login):
    lossy = agent(login)
    lossy.tamper = lambda request, response: (
        response if lossy.answered[Kind.GET] > 2 else None)
    assert probe(lossy.config(timeout_seconds=0.2, retries=10), GET) == [
        ROWS[0], "done"]


def test_gives_up_after_its_retries(agent, probe):
    mute = agent()
    mute.tamper = lambda request, response: None
    error, = probe(mute.config(timeout_seconds=0.02, retries=3), GET)
    assert f"127.0.0.1 port {mute.port}: no answer" in error
    wait_until(lambda: mute.answered[Kind.GET] == 4)


@pytest.mark.parametrize("login, wrong, cause", [
    (SECRET, {"community": f"{SECRET}!", **QUICK}, "community"),
    (USER, {"user": "nobody"}, "Unknown user name"),
    (USER, {"auth_password": f"{SECRET}!"}, "Authentication failure"),
    (USER, {"auth": "md5"}, "Authentication failure"),
    (USER, {"privacy_password": f"{SECRET}!", "timeout_seconds": 0.5},
     "privacy protocol and password"),
    (User("operator"), asdict(USER), "Unsupported security level")])
def test_explains_wrong_credentials(agent, probe, login, wrong, cause):
    error, = probe(agent(login).config(**wrong), GET)
    assert error.startswith("error") and cause in error


@pytest.mark.parametrize("same_id, boots", [(True, 9), (False, 1), (True, 1)])
def test_follows_an_agent_that_reboots(agent, probe, same_id, boots):
    rebooting = agent(USER)
    rebooting.reboot(boots=5)

    def reboot(index, value):
        return lambda: rebooting.reboot(rebooting.engine_id * same_id, boots)

    rebooting.mib.writable((*oid(ROOT), 3), reboot)
    config = rebooting.config(timeout_seconds=0.5, retries=0)
    assert probe(config, GET, f"set {ROOT}.3=1", GET, GET)[-2:] == [
        ROWS[0], "done"]


@pytest.mark.parametrize("step, change, cause", [
    (f"walk {ROOT}.2", lambda rows: rows[::-1], "goes backward"),
    (f"walk {ROOT}.2", lambda rows: rows[:1] * 2, "goes backward"),
    (f"walk {ROOT}.2", lambda rows: [], "empty"),
    (GET, lambda rows: [], "leaves this out"),
    (GET, lambda rows: [(oid(ROOT), 1)], "leaves this out")])
def test_notices_a_wrong_answer(agent, probe, step, change, cause):
    odd = agent()
    odd.tamper = lambda request, response: replace(
        response, bindings=change(response.bindings))
    assert cause in probe(odd.config(), step)[-1]


def test_ends_a_walk_without_end(agent, probe):
    def invent(request, response):
        last = request.bindings[0][0][-1]
        return replace(response, bindings=[
            ((1, 3, last + 1 + row), 0) for row in range(2000)])

    endless = agent()
    endless.tamper = invent
    assert "without end" in probe(endless.config(), "walk 1.3")[-1]


def test_may_be_closed_from_a_callback(agent, probe):
    assert probe(agent().config(), f"abandon {ROOT}.2") == ROWS[:1]


def test_looks_up_a_name(agent, probe):
    config = agent().config(host="localhost", timeout_seconds=1, retries=0)
    assert probe(config, GET, GET)[-2:] == [ROWS[0], "done"]


@pytest.mark.parametrize("login", [SECRET, USER])
def test_takes_traps_only_from_the_agent(agent, tool, tmp_path, login):
    device = agent(login)
    port = free_port()
    device.trap_target = ("127.0.0.1", port)
    listener = Probe(tmp_path, device.config(), [GET, "traps 2"])
    listener.wait_for_log("done")

    wrong = ([f"{SECRET}!"] if login == SECRET else [
        SECRET, User("operator"), replace(USER, auth_password=f"{SECRET}!"),
        replace(USER, privacy="", privacy_password="")])
    others = [agent(other, engine_id=device.engine_id) for other in wrong]
    others.append(agent(login, host="127.0.0.2", engine_id=device.engine_id))
    for other in others:
        other.trap_target = device.trap_target
        other.notify(oid(f"{ROOT}.0.666"))
    device.socket.sendto(b"\x30\x82nonsense", device.trap_target)

    device.notify(oid(f"{ROOT}.0.1"), [(oid(f"{ROOT}.4"), 4)])
    tool("snmpinform", login, f"127.0.0.1:{port}", 0, f"{ROOT}.0.2")
    lines = listener.lines()
    assert [line for line in lines[2:] if "ignoring" not in line] == [
        f"trap {ROOT}.0.1", f"{ROOT}.4 integer 4", f"trap {ROOT}.0.2"]
    assert "127.0.0.2, which is not the address of an agent" in "".join(lines)


def test_takes_a_trap_of_version_1_with_its_own_community(agent, tmp_path):
    traps = {"port": free_port(), "community": "public"}
    listener = Probe(tmp_path, agent().config(traps=traps), [GET, "traps 1"])
    listener.wait_for_log("done")
    run("snmptrap", "-m", "", "-v1", "-cpublic", f"127.0.0.1:{traps['port']}",
        ROOT, "127.0.0.1", 6, 17, 0, env={"SNMPCONFPATH": str(tmp_path),
                                          "SNMP_PERSISTENT_DIR": str(tmp_path)})
    assert listener.lines()[2:] == [f"trap {ROOT}.0.17"]


def test_uses_no_files_of_net_snmp(agent, tmp_path):
    folder = tmp_path / "net-snmp"
    folder.mkdir()
    (folder / "snmp.conf").write_text("dumpPacket yes\n")
    prefix = ["env", f"SNMPCONFPATH={folder}", f"SNMP_PERSISTENT_DIR={folder}",
              "MIBS=NO-SUCH-MIB"]
    probe = Probe(tmp_path, agent(USER).config(), [GET], prefix)
    assert probe.lines() == [ROWS[0], "done"]
    assert list(folder.iterdir()) == [folder / "snmp.conf"]
