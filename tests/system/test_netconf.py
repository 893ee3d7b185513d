"""halvisor-netconf, with ncclient and OpenSSH's client, on the real proxy."""

import base64
import json
import re
import signal
import socket
import ssl
from pathlib import Path
from xml.etree import ElementTree

import pytest
from ncclient.operations import RPCError

from rig.address import Address
from rig.client import Client
from rig.halvisor import program
from rig.netconf import (BASE, END, HALVISOR, OF_CONFIG, NetconfServer,
                         RpcError, SshSession, hello, make_key)
from rig.process import ROOT, attempt, run
from rig.wait import wait_until
from slices import frame
from test_tls import Pki

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:ncclient")

LOCK = "<lock><target><running/></target></lock>"
UNLOCK = "<unlock><target><running/></target></unlock>"
REPLACE = "<default-operation>replace</default-operation>"
ABSENT = {"type": "openflow", "dpid": 1}


class Site:
    """The proxy and the NETCONF server, with the users admin and guest."""

    def __init__(self, folder, halvisor, cleanup, config):
        self.folder, self.cleanup = folder, cleanup
        self.address = Address.free()
        self.config = {**config, "netconf": {
            "listen": self.address.passive, "users": {
                "admin": {"keys": [make_key(folder / "admin")]},
                "guest": {"keys": make_key(folder / "guest", "ecdsa"),
                          "read_only": True}}}}
        self.proxy = halvisor(self.config, folder)
        self.start_server()

    def start_server(self, public_key=None):
        self.server = NetconfServer(self.proxy.config_file, self.address,
                                    public_key)
        self.cleanup.callback(self.server.finish)

    def command(self, user="admin", key=None):
        return self.server.ssh_command(user, self.folder / (key or user))

    def ssh(self, user="admin", key=None, version="1.1"):
        session = SshSession(self.command(user, key), version)
        self.cleanup.callback(session.close)
        return session

    def ncclient(self, user="admin"):
        return self.server.ncclient(user, self.folder / user)

    def changes(self):
        return {row["key"]: row["in_force"]
                for row in self.proxy.manage("show", "changes")}


@pytest.fixture
def site(tmp_path, halvisor, cleanup):
    return lambda **config: Site(tmp_path, halvisor, cleanup,
                                 {"backends": {"edge": ABSENT}, **config})


def ours(content):
    return f'<halvisor xmlns="{HALVISOR}">{content}</halvisor>'


def a_slice(name, content="", attributes=""):
    return ours(f"<slices><slice {attributes}><name>{name}</name>{content}"
                f"</slice></slices>")


def capable(content):
    return f'<capable-switch xmlns="{OF_CONFIG}">{content}</capable-switch>'


def logical(name, content="", attributes=""):
    return capable(f"<logical-switches><switch {attributes}><id>{name}</id>"
                   f"{content}</switch></logical-switches>")


def on_edge(content):
    return (f"<switches><switch><backend>edge</backend>{content}</switch>"
            f"</switches>")


def a_port(name, content):
    return capable(f"<resources><port><name>{name}</name><configuration>"
                   f"{content}</configuration></port></resources>")


def texts(element, path):
    steps = "/".join("{*}" + step for step in path.split("/"))
    return [each.text for each in element.findall(".//" + steps)]


def inside(data):
    return "".join(ElementTree.tostring(each, "unicode") for each in data)


def refusal(function, *arguments):
    with pytest.raises(RpcError) as caught:
        function(*arguments)
    return caught.value


def test_ncclient_creates_a_slice_that_a_controller_uses(ovs, site, cleanup):
    bridge = ovs.add_bridge("1.3", ports=4)
    here = site(backends={"edge": bridge.backend()})
    here.proxy.wait_up("edge")
    address = Address.free()
    listener = cleanup.enter_context(address.listen())
    config = "<config>" + a_slice(
        "green", f"<controllers><controller>{address.active}</controller>"
        "</controllers>" + on_edge(
            "<dpid>0xa1</dpid><flowspace><entry><index>0</index>"
            "<ports>1-2</ports></entry></flowspace>")) + "</config>"

    with here.ncclient() as admin:
        with admin.locked("running"):
            admin.validate(source="running")
            admin.edit_config(config, target="running", test_option="test-only")
            assert here.changes() == {}
            admin.edit_config(config, target="running",
                              error_option="rollback-on-error")

        tenant = Client.accept(listener)
        cleanup.callback(tenant.close)
        assert tenant.features().datapath_id == 0xa1
        assert sorted(tenant.ports()) == [1, 2]
        tenant.apply(tenant.flow_mod({}, [tenant.output(tenant.ofp.OFPP_ALL)]))
        assert bridge.forward(1, frame()) == {2: [frame()]}
        assert bridge.forward(3, frame()) == {}

        data = admin.get(("subtree", logical("green/edge"))).data
        assert texts(data, "datapath-id") == ["00:00:00:00:00:00:00:a1"]
        assert texts(data, "resources/port") == ["edge/1", "edge/2"]
        assert texts(data, "connection-state") == ["up"]
        assert texts(data, "max-ports") == ["2"]
        data = admin.get(("subtree", ours("<state/>"))).data
        assert texts(data, "switch/rules") == ["1"]
        assert texts(data, "backend/state") == ["up"]

        with pytest.raises(RPCError, match="overlap") as caught:
            admin.edit_config(config.replace("green", "rival"),
                              target="running")
        assert caught.value.tag == "operation-failed"
        admin.edit_config(
            f'<config xmlns:nc="{BASE}">'
            + a_slice("green", "", 'nc:operation="delete"') + "</config>",
            target="running")
    assert here.changes() == {}
    wait_until(lambda: not bridge.forward(1, frame()), "the rule to go")


def test_of_config_makes_and_changes_a_logical_switch(ovs, site, cleanup,
                                                      tmp_path):
    bridge = ovs.add_bridge("1.0", ports=4)
    pki = Pki(tmp_path)
    here = site(backends={"edge": bridge.backend()}, tls=pki.section())
    here.proxy.wait_up("edge")
    address = Address.free()
    listener = cleanup.enter_context(address.listen())
    admin = here.ssh(version="1.0")
    admin.edit(logical("red/edge", f"""
        <datapath-id>00:00:00:00:00:00:00:B2</datapath-id>
        <controllers><controller><id>{address.active}</id>
          <ip-address>127.0.0.1</ip-address><port>{address.port}</port>
          <protocol>tcp</protocol></controller></controllers>
        <resources><port>edge/1</port><port>edge/2</port><port>edge/4</port>
          <queue>7</queue></resources>"""))
    tenant = Client.accept(listener)
    cleanup.callback(tenant.close)
    assert tenant.features().datapath_id == 0xb2
    assert sorted(tenant.ports()) == [1, 2, 4]
    assert texts(admin.get(), "entry/ports") == ["1-2,4"]

    admin.edit(logical("red/edge", '<resources><port nc:operation="delete">'
                       "edge/1</port></resources>")
               + a_port("edge/2", "<admin-state>down</admin-state>"))
    assert sorted(tenant.ports()) == [2, 4]
    wait_until(lambda: tenant.ports()[2].config & 1, "port 2 to go down")
    assert here.changes()["backends.edge.disabled_ports"] == "2"

    data = admin.get(state=True)
    assert {"1", "2", "3", "4"} <= set(texts(data, "port/number"))
    assert texts(data, "admin-state") == ["down"]
    assert texts(data, "queue/id") == ["7"]
    for kind, name in ("owned", "proxy"), ("external", "ca"):
        [shown] = texts(data, f"{kind}-certificate/certificate")
        assert base64.b64decode(shown) == ssl.PEM_cert_to_DER_cert(
            Path(pki.certificate(name)).read_text())

    # The reply is valid by the modules as they are published.
    saved = tmp_path / "get.xml"
    saved.write_text(inside(e for e in data if "ietf" not in e.tag))
    run("yanglint", "-t", "data", *(ROOT / "config/yang").glob("*.yang"), saved)

    admin.edit(a_port("edge/2", "<admin-state>up</admin-state>")
               + logical("red/edge", "", 'nc:operation="delete"'))
    assert here.changes() == {"slices.red": {
        "switches": [], "queues": "7", "controllers": [address.active]}}


def test_an_edit_touches_only_what_it_changes(site):
    silent, nobody = Address.free(), Address.free()
    red = {"controllers": f"TCP:127.0.0.1:{nobody.port}", "when_away": "Flush",
           "limits": {"rules": "1000", "groups": 1e3},
           "versions": ["1.0", "1.3"],
           "switches": [
               {"backend": "edge", "dpid": 161,
                "flowspace": [{"in_port": [5, "7 - 8"], "tcp_dst": 80}]},
               {"backend": "edge", "dpid": "0xa2",
                "flowspace": [{"ports": 6}]}]}
    here = site(slices={"red": red, "<a/'b\">": {}}, backends={
        "edge": {**ABSENT, "audit_seconds": 5, "pipeline": {
            "use": "Never", "tables": [{"entries": 100}]}},
        "pon": {"type": "gepon", "switch": "edge", "trunk": 1,
                "tails": [{"port": 101, "vlan": 11}],
                "olt": {"ports": "110-120", "vlans": "20-30", "snmp": {
                    "host": "127.0.0.1", "port": silent.port,
                    "community": "hush-hush"}}}})
    admin = here.ssh()
    assert "hush" not in inside(admin.get(state=True))
    data = admin.get()
    saved = inside(data)
    assert texts(data, "switch/backend") == ["edge", "edge#2"]
    assert texts(data, "limits/groups") == ["1000"]
    assert "<a/'b\">" in texts(data, "slice/name")

    admin.edit(saved, REPLACE)
    admin.edit(a_slice("red", on_edge("<dpid>0xA1</dpid>")))
    assert here.changes() == {}

    admin.edit(a_slice("red", "<limits><rules>7</rules></limits>"))
    admin.edit(ours(
        '<backends><backend><name>edge</name><pipeline nc:operation="delete"/>'
        '</backend><backend nc:operation="replace"><name>pon</name>'
        "<type>gepon</type><switch>edge</switch><trunk>2</trunk><tails><tail>"
        "<port>101</port><vlan>11</vlan></tail></tails></backend></backends>"))
    assert here.changes() == {"slices.red.limits.rules": 7,
                              "backends.edge.pipeline.use": None,
                              "backends.pon.trunk": 2}

    admin.edit(logical("red/edge#2", "<datapath-id>00:00:00:00:00:00:00:a3"
                       "</datapath-id><lost-connection-behavior>failSecureMode"
                       "</lost-connection-behavior>"))
    changes = here.changes()
    assert changes["slices.red.when_away"] is None
    assert changes["slices.red.switches"] == [
        red["switches"][0],
        {**red["switches"][1], "dpid": "00:00:00:00:00:00:00:a3"}]

    # A saved copy has both views, and brings all back.
    admin.edit(a_slice("red", "", 'nc:operation="delete"'))
    admin.call(f"<copy-config><target><running/></target><source><config>"
               f"{saved}</config></source></copy-config>")
    restored = admin.get()
    for path in "datapath-id", "in-port", "trunk", "rules", "controller/id":
        assert texts(restored, path) == texts(data, path) != []

    admin.edit("", REPLACE)
    assert texts(admin.get(), "name") == []


DPID = "<datapath-id>00:00:00:00:00:00:00:07</datapath-id>"
CONTROLLER = ("<controllers><controller><id>{}</id><ip-address>127.0.0.1"
              "</ip-address>{}</controller></controllers>")
BAD_EDITS = [
    (a_slice("red", "", 'nc:operation="create"'), "data-exists", "slice red"),
    (a_slice("blue", "", 'operation="delete"'), "data-missing", "slice blue"),
    (a_slice("red", "", 'nc:operaton="delete"'), "unknown-attribute",
     "operaton"),
    (a_slice("red", "", 'nc:operation="none"'), "bad-attribute", "must be"),
    (a_slice("red", "<colour/>"), "unknown-element", "[name='red']: there is"),
    ("<halvisor/>", "unknown-element", "namespace"),
    ("words", "bad-element", "only elements"),
    (a_slice("red", "<rank><x/></rank>"), "bad-element", "only text"),
    (a_slice("red", "<name>blue</name>"), "bad-element", "one <name>"),
    (ours("<slices><slice/></slices>"), "missing-element", "<name>"),
    (a_slice("red", "<rank>-1</rank>"), "invalid-value", "<rank>"),
    (a_slice("*"), "operation-failed", "not a name"),
    (a_slice("red", "<versions>1.1</versions>"), "operation-failed",
     "slices.red.versions"),
    (a_slice("red", on_edge("<dpid>7</dpid>")), "invalid-value", "0xa1"),
    (a_slice("red", on_edge("<tag/>")), "operation-failed", "Mandatory"),
    (a_slice("red", on_edge("<flowspace><entry><index>5</index></entry>"
                            "</flowspace>")), "invalid-value",
     "next index is 1"),
    # Neither of these two may leave it with the whole switch.
    (a_slice("red", on_edge('<flowspace><entry nc:operation="delete"><index>0'
                            "</index></entry></flowspace>")),
     "operation-failed", "empty"),
    (logical("red/edge", '<resources nc:operation="delete"/>'),
     "invalid-value", "no port"),
    (ours("<state><healthy>true</healthy></state>"), "operation-not-supported",
     "is state"),
    (ours('<backends nc:operation="delete"/>'), "operation-failed", "edge"),
    (capable("<id>mine</id>"), "operation-failed", "always 'halvisor'"),
    (capable("<resources><queue/></resources>"), "operation-not-supported",
     "on the device"),
    (capable("<resources><owned-certificate/></resources>"),
     "operation-not-supported", "'tls'"),
    (a_port("eth0", "<admin-state>down</admin-state>"), "invalid-value",
     "edge/3"),
    (a_port("edge/1", "<no-forward>true</no-forward>"), "operation-failed",
     "by OpenFlow"),
    (logical("br0", DPID), "invalid-value", "red/edge"),
    (logical("red/edge#3", DPID), "invalid-value", "#2"),
    (logical("blue/edge"), "operation-failed", "datapath-id"),
    (logical("red/edge", "<resources><port>core/1</port></resources>"),
     "invalid-value", "is on edge"),
    (logical("red/edge", "<lost-connection-behavior>failStandaloneMode"
             "</lost-connection-behavior>"), "operation-failed", "learning"),
    (logical("red/edge", CONTROLLER.format("main", "")), "invalid-value",
     "must be ssl:127.0.0.1:6633"),
    (logical("red/edge", CONTROLLER.format(
        "main", "<local-ip-address>127.0.0.1</local-ip-address>")),
     "operation-failed", "routes"),
    (a_slice("red", on_edge("<dpid>0x8</dpid>")) + logical("red/edge", DPID),
     "invalid-value", "one at a time"),
]


def test_refusals_say_why_and_change_nothing(site):
    here = site(
        backends={"edge": ABSENT, "core": {"type": "openflow", "dpid": 2}},
        slices={"red": {"switches": [{"backend": "edge",
                                      "flowspace": [{"ports": 1}]}]}})
    admin = here.ssh()
    for config, tag, words in BAD_EDITS:
        good = a_slice("fine") if config.startswith("<halvisor") else ""
        error = refusal(admin.edit, good + config)
        assert error.tag == tag and words in error.message, config

    validate = "<validate><source><config>{}</config></source></validate>"
    admin.call(validate.format(a_slice("alone")))
    for operation, tag in [
            (validate.format(a_slice("lost", on_edge(""))), "operation-failed"),
            ("<edit-config><target><running/></target><error-option>"
             "continue-on-error</error-option><config/></edit-config>",
             "operation-not-supported"),
            ('<get><filter type="xpath" select="/"/></get>',
             "operation-not-supported"),
            ("<get-config/>", "invalid-value"),
            ("<edit-config><target><running/></target></edit-config>",
             "invalid-value"),
            ("<lock><target><candidate/></target></lock>", "operation-failed"),
            ("<commit/>", "operation-failed"), ("", "operation-failed"),
            ("<get>", "malformed-message"),
            ("<get><filter>" + "<a>" * 9999 + "</a>" * 9999 + "</filter></get>",
             "malformed-message")]:
        assert refusal(admin.call, operation).tag == tag, operation[:200]
    for message in ["<rpc/>", f'<!DOCTYPE rpc><rpc xmlns="{BASE}"/>',
                    f'<rpc xmlns="{BASE}"><get/></rpc>', "\0"]:
        admin.send(message)
        refusal(admin.reply)
    assert texts(admin.get(), "slice/name") == ["red"]
    assert here.changes() == {}


def test_the_lock(site, halvisor):
    here = site()
    first, second, guest = here.ssh(), here.ssh(), here.ssh("guest")
    for operation in (LOCK, "<kill-session><session-id>1</session-id>"
                      "</kill-session>"):
        assert refusal(guest.call, operation).tag == "access-denied"
    assert refusal(guest.edit, a_slice("a")).tag == "access-denied"

    first.call(LOCK)
    for session in first, second:
        error = refusal(session.call, LOCK)
        assert error.tag == "lock-denied"
        assert texts(error.element, "session-id") == [first.id]
    assert refusal(second.edit, a_slice("b")).tag == "in-use"
    refusal(second.call, UNLOCK)
    first.edit(a_slice("a"))
    assert texts(guest.get(), "slice/name") == ["a"]

    # Sessions and the lock outlast the proxy.
    here.proxy.finish()
    assert "not running" in refusal(first.get).message
    here.proxy = halvisor(here.config, here.folder)
    first.edit(a_slice("a", "<rank>1</rank>"))
    assert refusal(second.edit, a_slice("b")).tag == "in-use"

    here.proxy.manage("slice", "disable", "a")
    assert "command line" in refusal(first.edit, a_slice("c")).message
    first.call(UNLOCK)
    first.call(LOCK)
    first.edit(a_slice("c"))

    kill = "<kill-session><session-id>{}</session-id></kill-session>"
    for other in second.id, here.server.pid:
        assert refusal(second.call, kill.format(other)).tag == "invalid-value"
    second.call(kill.format(first.id))
    second.call(LOCK)
    with pytest.raises(EOFError):
        first.receive()
    second.call("<close-session/>")
    here.ssh().call(LOCK)


def test_get_schema_serves_all_that_is_announced(site, tmp_path):
    for module in (ROOT / "config/yang").glob("*.yang"):
        result = attempt("yanglint", module)
        assert (result.returncode, result.stderr) == (0, "")
    here = site()
    with here.ncclient("guest") as guest:
        for name in ":writable-running", ":validate:1.1", ":rollback-on-error":
            assert name in guest.server_capabilities
        announced = "".join(guest.server_capabilities)
        for name in "halvisor", "of-config":
            assert f"module={name}&" in announced
            assert (guest.get_schema(name).data
                    == (ROOT / f"config/yang/{name}.yang").read_text())
        with pytest.raises(RPCError, match="no such schema"):
            guest.get_schema("halvisor", "1999-01-01")

    guest = here.ssh("guest")
    schemas = guest.get("<netconf-state/>", state=True).findall(".//{*}schema")
    assert len(schemas) >= 6
    for schema in schemas:
        name, version, form = (each.text for each in schema[:3])
        assert form.endswith("yang")
        text = guest.call(
            '<get-schema xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-'
            f'monitoring"><identifier>{name}</identifier><version>{version}'
            "</version><format>yang</format></get-schema>")
        assert f"module {name} " in text.text


def test_only_the_keys_of_users_log_in(site, tmp_path):
    here = site()
    new_key = make_key(tmp_path / "rsa", "rsa")
    for user, key in ("admin", "guest"), ("admin", "rsa"), ("root", "admin"):
        with pytest.raises(EOFError, match=r"Permission denied \(publickey\)"):
            here.ssh(user, key)
    for words in ["true"], ["-s", "sftp"], ["-T"]:
        assert "request failed" in attempt(*here.command(), *words).stderr

    def reload(count):
        here.proxy.write_config(here.config)
        here.server.signal(signal.SIGHUP)
        here.server.wait_for_log("reloaded the users", count)

    admin = here.ssh()
    keys = here.config["netconf"]["users"]["admin"]["keys"]
    keys.append(new_key)
    reload(1)
    here.ssh("admin", "rsa").get()
    admin.get()
    del keys[0]
    reload(2)
    with pytest.raises(EOFError):
        admin.receive()
    with pytest.raises(EOFError, match="Permission denied"):
        here.ssh()

    # The key that it made is private and stays; a given one takes its place.
    made = here.server.host_key
    assert (tmp_path / "state/netconf_host_key").stat().st_mode & 0o77 == 0
    here.server.finish()
    here.start_server()
    assert here.server.host_key == made
    here.server.finish()
    make_key(tmp_path / "host")
    here.config["netconf"]["host_key"] = "host"
    here.proxy.write_config(here.config)
    here.start_server(tmp_path / "host.pub")
    here.ssh("guest").get()


def test_limits(site, cleanup):
    here = site()
    for version, data, tag in [
            ("1.1", b"\n#4194305\n", "too-big"),
            ("1.1", b"\n#18446744073709551615\n", "malformed-message"),
            ("1.0", b" " * ((4 << 20) + 7), "too-big")]:
        session = here.ssh(version=version)
        session.write(data)
        assert refusal(session.reply).tag == tag
        with pytest.raises(EOFError):
            session.receive()
    for data in hello("2.0"), ours("").encode() + END:
        session = here.ssh(version=None)
        session.write(data)
        assert "halvisor-netconf: the " in session.close()

    # As from a shell: all at once, with line ends, and then end of file.
    request = f'<rpc message-id="7" xmlns="{BASE}"><get/></rpc>\n]]>]]>\n'
    replies = run(*here.command(), "-s", "netconf",
                  stdin=hello("1.0").decode() + "\n" + request * 3)
    assert replies.count("</rpc-reply>") == 3

    # Neither silent strangers nor half a message hold up a session.
    first = here.ssh()
    for _ in range(15):
        cleanup.enter_context(
            socket.create_connection(("127.0.0.1", here.address.port)))
    for _ in range(15):
        here.ssh().write(b"\n#9\n<rpc")
    with pytest.raises(EOFError, match="16 sessions already"):
        here.ssh()
    first.edit(a_slice("a"))
    first.call("<close-session/>")
    here.ssh().get()
    here.server.finish()


@pytest.mark.parametrize("section, words", [
    ({}, "netconf: "),
    ({"users": {}, "listen": "ptcp::127.0.0.1"}, "usually on port 830"),
    ({"users": {}, "listen": "pssl:830"}, "plain TCP"),
    ({"users": {}, "listen": "ptcp:6653"}, "already used by listen"),
    ({"users": {"a": {"keys": []}}}, "netconf.users.a.keys: the list is empty"),
    ({"users": {"a": {"keys": "ssh-rsa AAAAC3NzaC1lZDI1NTE5AAAA"}}},
     "not a whole"),
    ({"users": {"a": {"keys": "-----BEGIN hush"}}}, ".pub file"),
    ({"users": {"a": {"password": "hush"}}}, "unknown key"),
])
def test_check_reads_the_section(tmp_path, section, words):
    file = tmp_path / "halvisor.json"
    file.write_text(json.dumps({"listen": ["ptcp:6653"], "netconf": section}))
    result = attempt(program(), "check", file)
    assert result.returncode == 1
    assert words in result.stderr and "hush" not in result.stderr


def test_the_module_has_every_key_of_a_flowspace():
    """One that it lacked would make an entry look wider than it is."""
    manual = (ROOT / "docs/configuration.md").read_text()
    table = manual.split("| Key | Items |")[1].split("\n\n")[0]
    keys = [key for row in table.splitlines()[2:]
            for key in re.findall(r"`(\w+)`", row.split("|")[1])]
    module = (ROOT / "config/yang/halvisor.yang").read_text()
    assert len(keys) > 30
    for key in keys:
        assert f"leaf {key.replace('_', '-')} " in module


def test_the_proxy_links_neither_library():
    for name in "halvisor", "halvisor-agent", "halvisor-netconf":
        wanted = name == "halvisor-netconf"
        libraries = run("ldd", program(name))
        assert ("libyang" in libraries) == ("libnetconf" in libraries) == wanted
