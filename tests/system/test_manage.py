"""The management socket, its command line, "show", "watch" and the log."""

import json
import re
import socket
import stat
import struct
from types import SimpleNamespace

import pytest

from control import Control, pon_config
from pon import Pon
from rig.address import Address
from rig.halvisor import program, whole_switch
from rig.ofctl import Ofctl
from rig.process import CommandError, Process, attempt
from rig.wait import wait_until
from simulators.olt import push_tag
from slices import frame


def command(file, *words):
    return attempt(program(), "-c", file, *words)


def pick(rows, *keys):
    return [tuple(row[key] for key in keys) for row in rows]


@pytest.fixture
def site(ovs, halvisor, cleanup):
    bridge = ovs.add_bridge("1.3", ports=3)
    red, blue = Address.free(), Address.free()
    proxy = halvisor(pon_config(bridge, red, blue))
    proxy.wait_up("edge")
    return SimpleNamespace(
        bridge=bridge, proxy=proxy, address=red, red=Ofctl(red.active),
        blue=Ofctl(blue.active), control=cleanup.enter_context(Control(proxy)))


# The socket and the command line.

def test_socket_is_private_and_lasts_as_long_as_the_proxy(halvisor, tmp_path):
    config = {"state_dir": "deep" * 40}
    path = tmp_path / config["state_dir"] / "control"
    proxy = halvisor(config, tmp_path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert proxy.manage("show", "status")["healthy"]

    proxy.crash()
    result = command(proxy.config_file, "show", "status")
    assert result.returncode == 1 and "nothing listens" in result.stderr

    proxy = halvisor(config, tmp_path)
    assert command(path.parent, "show", "status").returncode == 0
    proxy.finish()
    assert not path.exists()
    assert "not running" in command(proxy.config_file, "watch").stderr


def test_a_file_in_the_sockets_place_is_left_alone(halvisor, tmp_path):
    (tmp_path / "state").mkdir()
    (tmp_path / "state/control").write_text("mine")
    proxy = halvisor({}, tmp_path)
    assert "running without the management socket" in proxy.log()
    proxy.finish()
    assert (tmp_path / "state/control").read_text() == "mine"


def test_state_dir_is_found_in_a_broken_file(halvisor):
    proxy = halvisor({"state_dir": "there"})
    for text, encoding in [
        ('{"slices": 5, "state_dir": "there"}', "utf-8"),
        ('{"listen": ["open,\n "state_dir": "th\\u0065re"', "utf-8"),
        ('{// "state_dir": "no"\r\n "state_dir" /* é */ : "there" ]', "utf-16"),
        ('{"slices": {"state_dir": {} "state_dir": "there"}', "utf-8-sig"),
    ]:
        proxy.config_file.write_text(text, encoding)
        assert proxy.manage("log", "level") == "info"


def test_wrong_usage_is_named(tmp_path):
    for words, complaint in [
        ("show prots", 'did you mean "show ports"'),
        ("show", "needs a second word"),
        ("show links x", "'x' is one word too many"),
        ("show ports --slice", "--slice needs a value"),
        ("show ports --slice=a --slice b", "--slice is given twice"),
        ("show ports --fast", "unknown option '--fast'"),
        ("trace", "PACKET is missing"),
    ]:
        result = command(tmp_path, *words.split())
        assert result.returncode == 2 and complaint in result.stderr
    result = command(tmp_path, "trace", "--help")
    assert result.returncode == 0 and "trace PACKET" in result.stdout
    assert "show ports" not in result.stdout


def test_bad_requests_get_errors_and_keep_the_connection(halvisor):
    with Control(halvisor({})) as control:
        for line in (b"", b"\xff", b"[]", b"{}", b'{"verb": 1}', b"[" * 9999,
                     b'{"verb": "watch", "arguments": []}',
                     b'{"verb": "watch", "more": 1}'):
            control.socket.sendall(line + b"\n")
            assert control.reply()["error"].startswith("request: ")
        assert "unknown verb" in control.error("shew status")
        assert '"backend"' in control.error("show ports", bakend="x")
        assert "must be a string" in control.error("show ports", backend=1)
        assert "there is no slice" in control.error("show flows", slice="x")
        assert "datapath id" in control.error("show ports", dpid="x")
        assert "0 to 254" in control.error("show flows", table=-1)
        assert "is required" in control.error("trace")

        control.socket.sendall(b'{"verb": "show links"}\n{"verb": "log level"}')
        control.socket.shutdown(socket.SHUT_WR)
        assert [control.reply() for _ in range(3)] == [
            {"result": []}, {"result": "info"}, None]


def test_requests_and_clients_are_bounded(halvisor, cleanup):
    proxy = halvisor({})
    with Control(proxy) as control:
        control.socket.sendall(b" " * (4 * 2**20 + 1))
        assert "longer than 4 MB" in control.reply()["error"]
        assert control.reply() is None

    idle = [cleanup.enter_context(Control(proxy)) for _ in range(64)]
    watchers = []
    for _ in range(64):
        watchers.append(cleanup.enter_context(Control(proxy)))
        watchers[-1].send("watch")
        assert next(watchers[-1].events())["event"] == "start"
    assert [control.reply() for control in idle] == [None] * 64
    assert "busy" in command(proxy.config_file, "show", "status").stderr

    watchers[9].__exit__()
    assert proxy.manage("show", "status")["healthy"]


def test_text_from_a_device_cannot_drive_the_terminal(halvisor, fake_switch):
    switch = fake_switch("1.0", ports=3)
    names = [b"\x1b[2J\xc2\x9b\xff\n", "端口".encode(), "\u202eab".encode()]

    def rename(request):
        if request.type != 5:
            return None
        body = bytes.fromhex("0000000000000001 00000000 01000000") + bytes(4)
        body += bytes.fromhex("00000fff")
        for number, name in enumerate(names, 1):
            body += bytes([0, number]) + bytes(6) + name.ljust(40, b"\0")
        return [request._replace(type=6, body=body)]

    switch.script = rename
    proxy = halvisor(whole_switch(switch.backend(), Address.free()))
    proxy.wait_up()
    lines = proxy.manage_text("show", "ports").splitlines()
    assert r"\x1b[2J\xc2\x9b\xff\x0a" in lines[1]
    assert r"\xe2\x80\xaeab" in lines[3]
    column = lines[0].index("ADDRESS")
    assert [line.index("00:00") for line in lines[1:]] == [
        column, column - 2, column]  # Each of the two characters is wide.
    assert proxy.manage_text("show", "ports", "--json").isascii()
    assert proxy.manage("show", "ports")[1]["name"] == "端口"


# Showing.

def test_shows_what_there_is(site, connect):
    call = site.control.call
    assert pick(call("show backends"), "backend", "type", "state", "on",
                "ports") == [("edge", "openflow", "up", None, 4),
                             ("pon", "gepon", "up", "edge", 5)]
    assert pick(call("show subscribers", slice="blue"), "port", "vlan",
                "slices") == [(103, 13, ["blue"]), (104, 14, ["blue"])]
    assert pick(call("show ports", backend="edge"), "port") == [
        (1,), (2,), (3,), ("LOCAL",)]
    assert pick(call("list_ports", dpid="0xa1"), "port") == [
        (2,), (101,), (102,)]
    assert pick(call("list_logical_datapaths", dpid=str(site.bridge.dpid)),
                "slice", "dpid", "state") == [("red", "0xa1", "up"),
                                              ("blue", "0xb1", "up")]

    client = connect(site.address)
    client.apply(client.flow_mod({"in_port": 101}, [client.output(102)]))
    assert pick(call("show controllers"), "slice", "version", "role") == [
        ("red", "1.3", "equal")]
    assert pick(call("show slices"), "slice", "controllers", "rules") == [
        ("red", 1, 1), ("blue", 0, 0)]
    assert pick(call("show quotas", slice="red"), "resource", "used",
                "limit")[0] == ("rules", 1, 50)

    tables = call("list_capabilities", dpid=0xa1)[0]["tables"]
    features = site.red("show")
    assert f"n_tables:{tables[-1]['last'] + 1}," in features
    assert "ipv4_dst" in tables[0]["maskable"]


def test_every_view_prints(site):
    site.red.add_flows("in_port=101,actions=102")
    views = re.findall(r"^  show (\w+)\b(?! [A-Z])",
                       site.proxy.manage_text("show", "--help"), re.M)
    assert {"backends", "slices", "switches", "ports", "links", "flows",
            "refusals"} <= set(views)
    texts = {view: site.proxy.manage_text("show", view)
             for view in set(views) - {"cluster", "nodes", "owners"}}
    assert texts["flows"] == (
        "SLICE  DPID  TABLE  PRIORITY  PACKETS  BYTES  MATCH        ACTIONS\n"
        "red    0xa1  0      32768     0        0      in_port=101  "
        "output:102\n")
    assert "backend pon\n  metadata bits" in texts["capabilities"]
    assert "healthy   yes" in texts["status"]


def test_counters_are_read_from_the_device(site):
    site.red.add_flows("in_port=101,actions=102", "in_port=102,actions=101")
    for _ in range(3):
        site.bridge.inject(1, push_tag(frame(), 11))
    wait_until(lambda: pick(
        site.control.call("show flows"), "match", "packets", "bytes") == [
            ("in_port=101", 3, 3 * len(frame())), ("in_port=102", 0, 0)])
    assert pick(site.control.call("show flows", match="in_port=102"),
                "actions") == [("output:101",)]
    assert site.control.call("show flows", table=1) == []
    assert pick(site.control.call("show traffic", backend="edge"), "port",
                "rx_packets", "tx_packets")[0] == (1, 3, 3)


@pytest.mark.parametrize("version", ["1.0", "1.3"])
def test_explains_a_rule_with_the_entries_that_it_added(ovs, halvisor, version):
    bridge = ovs.add_bridge(version, ports=3)
    address = Address.free()
    proxy = halvisor(pon_config(bridge, address, Address.free()))
    proxy.wait_up("edge")
    red = Ofctl(address.active)
    red.add_flows("priority=1,in_port=102,actions=101")
    red.add_flows("priority=2,ip,nw_dst=10.1.2.3,actions=102")

    with Control(proxy) as control:
        entries = control.call("show entries")
        [rule] = control.call("explain", match="ip")
    on_device = bridge.ofctl.flows()
    assert len(entries) == len(on_device)
    expected = [entry for entry in entries if "10.1.2.3" in entry["match"]]
    assert len(expected) == sum("10.1.2.3" in flow for flow in on_device) > 1
    assert sorted(rule["entries"], key=str) == sorted(expected, key=str)
    assert proxy.manage_text("explain", "ip").count("  on edge: table=") == \
        rule["entry_count"] == len(expected)


def test_one_tenants_refusals_do_not_crowd_out_anothers(site, connect):
    with pytest.raises(CommandError):
        site.blue.add_flows("in_port=103,actions=101")
    client = connect(site.address)
    assert len(client.errors(*(client.flow_mod({}, [client.output(103)])
                               for _ in range(300)))) == 300
    refusals = site.control.call("show refusals")
    assert [row["slice"] for row in refusals] == ["blue"] + 32 * ["red"]
    assert refusals[0]["rule"].endswith("in_port=103 actions=output:101")
    assert "port 101" in refusals[0]["reason"]
    assert pick(site.control.call("show switches"), "refusals") == [
        (300,), (1,)]
    assert site.proxy.log().count("refused") < 100


def test_shows_links(ovs, halvisor):
    a, b = ovs.add_bridge(ports=1), ovs.add_bridge(ports=1)
    ovs.link(a, 7, b, 8)
    proxy = halvisor({"discover_links": True,
                      "backends": {"a": a.backend(), "b": b.backend()}})
    with Control(proxy) as control:
        wait_until(lambda: pick(
            control.call("show links"), "from", "from_port", "to",
            "to_port") == [("a", 7, "b", 8), ("b", 8, "a", 7)])


def test_shows_discovered_subscribers(ovs, halvisor, cleanup, tmp_path):
    pon = Pon(ovs, halvisor, cleanup, tmp_path).start()
    onu = pon.plug(101)
    with Control(pon.halvisor, tmp_path / "state") as control:
        assert pick(control.call("show subscribers"), "port", "vlan", "address",
                    "state") == [(101, 11, onu.address.hex(":"), "online")]
        pon.set_down(101, True)
        assert control.call("show subscribers")[0]["state"] == "disabled"


def test_a_long_list_waits_for_its_reader_and_survives_changes(
        halvisor, fake_switch, connect):
    address = Address.free()
    proxy = halvisor(whole_switch(fake_switch().backend(), address))
    proxy.wait_up()
    client = connect(address)
    client.apply(*(client.flow_mod({"metadata": n}, [], cookie=n // 1000)
                   for n in range(6000)))
    ofctl = Ofctl(address.active)

    with Control(proxy) as slow, Control(proxy) as slower:
        slower.send("show flows")
        slow.send("show flows")
        rows = slow.reply()["part"]
        assert len(rows) <= 256

        # The socket holds about a thousand rows, so the tour is among these.
        for cookie in range(4):
            ofctl("del-flows", f"cookie={cookie}/-1")
        assert len(proxy.manage("show", "flows")) == 2000
        rows += slow.result()

        proxy.write_config({})
        proxy.manage("reload")
        while "part" in (reply := slower.reply()):
            pass
        assert "was removed" in reply["error"]
    numbers = [int(row["match"].split("=")[1], 0) for row in rows]
    assert numbers == [*range(len(numbers) - 2000), *range(4000, 6000)]
    assert len(numbers) < 6000


def test_a_stalled_device_delays_counters_but_not_for_ever(
        halvisor, fake_switch):
    switch = fake_switch()
    proxy = halvisor(whole_switch(switch.backend(), Address.free()))
    proxy.wait_up()
    switch.stall()
    with Control(proxy) as control:
        control.send("show traffic")
        assert proxy.manage("show", "switches")[0]["ports"] == 4
        assert len(control.result()) == 4
    switch.resume()


# Events and the log.

def test_watch(site, tmp_path):
    watcher = Process([program(), "-c", site.proxy.config_file, "watch"],
                      tmp_path / "watch.log")
    watcher.wait_for_log("watching")
    site.control.send("watch")
    events = site.control.events()
    next(events)
    site.proxy.manage("log", "level", "error")

    site.bridge.set_link(3, False)
    event = next(event for event in events if event.get("link") == "down")
    assert pick([event], "event", "backend", "port") == [("port", "edge", 3)]
    site.bridge.reconnect()
    watcher.wait_for_log("backend: pon is down")
    watcher.wait_for_log("warning: backend edge is down")
    assert "is down" not in site.proxy.log()

    site.proxy.finish()
    wait_until(lambda: not watcher.running())
    assert watcher.stop() == 1 and "it has stopped" in watcher.log()


def test_a_watcher_that_does_not_read_is_told_what_it_lost(
        halvisor, fake_switch):
    switch = fake_switch("1.0")
    proxy = halvisor(whole_switch(switch.backend(), Address.free()))
    proxy.wait_up()
    with Control(proxy) as control:
        control.send("watch")
        events = control.events()
        next(events)
        switch.send(b"".join(  # A port flaps, and at last another comes.
            struct.pack("!BBHIB7xH26xI16x", 1, 12, 64, 0, 2,
                        1 if n < 4999 else 99, n % 2) for n in range(5000)))
        wait_until(lambda: len(proxy.manage("show", "ports")) == 5)

        seen = lost = 0
        while seen + lost < 5000:
            event = next(events)
            seen += event["event"] == "port"
            lost += event.get("count", 0)
        assert seen + lost == 5000 and lost > 0


def test_log_as_json(tmp_path, fake_switch):
    name = 'a "b" \\ \u009b é'
    file = tmp_path / "halvisor.json"
    file.write_text(json.dumps({"backends": {name: fake_switch().backend()}}))
    proxy = Process([program(), "--log-format", "json", "--log-level=debug",
                     "run", file], tmp_path / "halvisor.log")
    proxy.wait_for_log("is up")
    assert command(file, "log", "level").stdout == "debug\n"
    assert proxy.stop() == 0
    lines = [json.loads(line) for line in proxy.log().splitlines()]
    assert all({"time", "level", "message"} == set(line) for line in lines)
    assert any(line["message"].startswith(r'backend a "b" \ \xc2\x9b é is up')
               for line in lines)
