"""What shells and service managers ask of the programs."""

import json
import socket

import pytest

from rig.address import Address
from rig.halvisor import program, whole_switch
from rig.process import Process, attempt, run
from rig.wait import TIMEOUT

SECTIONS = {"http": {"listen": "ptcp:9653"},
            "cluster": {"etcd": "http://127.0.0.1:1"}}


def complete(*words):
    return run(program(), "complete", *words).splitlines()


def test_completes_commands_and_verbs_without_a_proxy():
    assert complete("ch") == ["check"]
    assert complete("check", "") == complete("-c", "") == []
    assert complete("run", "--log-l") == ["--log-level"]
    assert complete("--log-format", "") == ["text", "json"]
    for words, expected in {
            "sl": "slice", "show fl": "flows flowspace",
            "log level w": "warning",
            "reload --dry-run ": "--discard-changes --json",
            "--json show ports --s": "--slice", "show ports --slice ": "",
            "nonsense words ": ""}.items():
        assert complete("-c", "absent", *words.split(" ")) == expected.split()


def test_completes_names_from_a_running_proxy(ovs, halvisor):
    bridge = ovs.add_bridge(ports=[1, 10, 2], dpid=0x77)
    proxy = halvisor(whole_switch(bridge.backend(), Address.free()))
    proxy.wait_up()
    proxy.manage("slice", "add", "two words", "{}")
    for words, expected in {
            "slice remove t": ["tenant", "two words"],
            "show flows --table 1 --slice te": ["tenant"],
            "show ports ": ["device"], "port disable device 1": ["1", "10"],
            "list_ports ": ["0x77", "0xa1"],
            "flowspace remove tenant 0 --switch ": ["0xa1"]}.items():
        assert sorted(complete("-c", proxy.config_file,
                               *words.split(" "))) == expected

    proxy.pause()
    assert complete("-c", proxy.config_file, "slice", "remove", "") == []


def test_says_that_it_is_ready_once_it_listens(tmp_path, cleanup):
    address = Address.free()
    file = tmp_path / "c.json"
    file.write_text(json.dumps({"listen": address.passive}))
    manager = cleanup.enter_context(
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    manager.bind("")
    env = {"NOTIFY_SOCKET": "@" + manager.getsockname()[1:].decode()}

    with address.listen():
        assert attempt(program(), "run", file, env=env).returncode == 1
    with pytest.raises(BlockingIOError):
        manager.recv(100, socket.MSG_DONTWAIT)

    proxy = Process([program(), "run", file], tmp_path / "proxy.log", env)
    cleanup.callback(proxy.kill)
    manager.settimeout(TIMEOUT)
    assert manager.recv(100) == b"READY=1"
    run(program(), "-c", file, "show", "status")
    assert proxy.stop() == 0


@pytest.mark.parametrize("section", SECTIONS)
def test_the_agent_refuses_sections_that_it_lacks(tmp_path, section):
    file = tmp_path / "c.json"
    file.write_text(json.dumps({section: SECTIONS[section]}))
    for command in "check", "run":
        result = attempt(program("halvisor-agent"), command, file)
        assert result.returncode == 1
        assert f"{section}: halvisor-agent does not have" in result.stderr
    assert not (tmp_path / "state").exists()


def test_a_running_agent_refuses_http(tmp_path, cleanup):
    file = tmp_path / "c.json"
    file.write_text("{}")
    name = program("halvisor-agent")
    agent = Process([name, "run", file], tmp_path / "agent.log")
    cleanup.callback(agent.kill)
    agent.wait_for_log("is running")
    file.write_text(json.dumps({"http": SECTIONS["http"]}))
    assert "does not have" in attempt(name, "-c", file, "reload").stderr
    assert agent.stop() == 0
