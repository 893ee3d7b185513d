"""Connections to real peers: TLS, IPv6, host names and dialling again."""

import socket

import pytest

from rig.address import Address
from rig.client import Client
from rig.halvisor import whole_switch
from rig.process import CommandError, Process, run
from rig.wait import wait_until

VIRTUAL_DPID = "dpid:00000000000000a1"


class Pki:
    """Two authorities, and certificates that each has signed."""

    def __init__(self, folder):
        self.folder = folder
        for name, issuer in [("ca", None), ("other-ca", None), ("proxy", "ca"),
                             ("edge", "ca"), ("tenant", "ca"),
                             ("stranger", "other-ca")]:
            signing = ["-CA", self.certificate(issuer),
                       "-CAkey", self.key(issuer)] if issuer else []
            run("openssl", "req", "-x509", "-days", 2, "-subj", f"/CN={name}",
                "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
                "-noenc", "-keyout", self.key(name),
                "-out", self.certificate(name), *signing)

    def key(self, name):
        return str(self.folder / f"{name}.key")

    def certificate(self, name):
        return str(self.folder / f"{name}.pem")

    def section(self, name="proxy", authority="ca"):
        return {"key": self.key(name), "certificate": self.certificate(name),
                "authority": self.certificate(authority)}

    def options(self, name):
        """For Open vSwitch's programs."""
        return ["-p", self.key(name), "-c", self.certificate(name),
                "-C", self.certificate("ca")]


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    return Pki(tmp_path_factory.mktemp("pki"))


@pytest.fixture
def bridge(ovs, pki):
    """A switch whose certificate says "edge"."""
    ovs.vsctl("set-ssl", pki.key("edge"), pki.certificate("edge"),
              pki.certificate("ca"))
    yield ovs.add_bridge("1.3")
    ovs.vsctl("del-ssl")


def secure(spelling):
    return spelling.replace("tcp:", "ssl:")


def add_controller(bridge, target):
    bridge.ovs.vsctl("--id=@c", "create", "controller", "type=primary",
                     f'target="{target}"', "max_backoff=1000",
                     "--", "add", "bridge", bridge.name, "controller", "@c")


def ofctl(*words):
    return run("ovs-ofctl", "-O", "OpenFlow13", *words)


def assert_reaches(bridge, target, *options):
    """A rule sent to the virtual switch at 'target' must land on 'bridge'."""
    assert VIRTUAL_DPID in ofctl(*options, "show", target)
    ofctl(*options, "add-flow", target, "in_port=1,actions=output:2")
    frame = bytes.fromhex("02000000000202000000000188b5") + bytes(46)
    assert bridge.forward(1, frame) == {2: [frame]}


@pytest.fixture(params=["switch dials", "proxy dials"])
def over_tls(request, bridge, halvisor):
    """over_tls(tls, **backend_keys) joins halvisor to the bridge. Returns the
    process, and the address of the virtual switch."""
    def start(tls, **backend_keys):
        south, north = Address.free(), Address.free()
        backend = bridge.backend(**backend_keys)
        config = {**whole_switch(backend, north), "tls": tls}
        if request.param == "proxy dials":
            backend["connect"] = secure(south.active)
            add_controller(bridge, secure(south.passive))
            return halvisor(config), north
        del backend["connect"]
        proxy = halvisor({**config, "listen": [secure(south.passive)]})
        add_controller(bridge, secure(south.active))
        return proxy, north

    return start


def test_switch_proves_its_name(over_tls, pki, bridge):
    proxy, north = over_tls(pki.section(), certificate_name="edge")
    proxy.wait_up()
    assert "at ssl:127.0.0.1:" in proxy.log()
    assert_reaches(bridge, north.active)


def test_switch_with_another_name_is_refused(over_tls, pki):
    proxy, _ = over_tls(pki.section(), certificate_name="core")
    proxy.wait_for_log('no certificate for "core"')
    assert "is up" not in proxy.log()


def test_switch_of_another_authority_is_refused(over_tls, pki):
    proxy, _ = over_tls(pki.section(authority="other-ca"))
    proxy.wait_for_log("certificate is refused")
    assert "is up" not in proxy.log()


def test_named_switch_cannot_come_without_tls(bridge, halvisor, pki):
    plain = Address.free()
    backend = bridge.backend(certificate_name="edge")
    del backend["connect"]
    proxy = halvisor({
        **whole_switch(backend, Address.free()), "tls": pki.section(),
        "listen": [plain.passive, secure(Address.free().passive)]})
    bridge.dial(plain)
    proxy.wait_for_log('no certificate for "edge"')
    assert "is up" not in proxy.log()


def test_tenant_dials_in(bridge, halvisor, pki):
    north = Address.free()
    config = {**whole_switch(bridge.backend(), north), "tls": pki.section()}
    config["slices"]["tenant"]["switches"][0]["listen"] = secure(north.passive)
    proxy = halvisor(config)
    proxy.wait_up()

    with pytest.raises(CommandError):
        ofctl(*pki.options("stranger"), "show", secure(north.active))
    proxy.wait_for_log("certificate is refused")
    with pytest.raises(CommandError):
        ofctl("show", north.active)
    assert_reaches(bridge, secure(north.active), *pki.options("tenant"))


def test_a_slice_takes_only_its_own_certificate(bridge, halvisor, pki):
    north = Address.free()
    config = whole_switch(bridge.backend(), north, certificate_name="tenant")
    config["slices"]["tenant"]["switches"][0]["listen"] = secure(north.passive)
    proxy = halvisor({**config, "tls": pki.section()})
    proxy.wait_up()

    with pytest.raises(CommandError):
        ofctl(*pki.options("edge"), "show", secure(north.active))
    proxy.wait_for_log('no certificate for "tenant"')
    assert_reaches(bridge, secure(north.active), *pki.options("tenant"))


def test_tenant_is_dialled(bridge, halvisor, pki, cleanup, tmp_path):
    address, north = Address.free(), Address.free()
    (tmp_path / "flows").write_text("in_port=3,actions=output:4\n")
    controller = Process(
        ["ovs-testcontroller", "-O", "OpenFlow13", "--unixctl=none",
         f"--with-flows={tmp_path / 'flows'}", *pki.options("tenant"),
         secure(address.passive)], tmp_path / "controller.log")
    cleanup.callback(controller.kill)
    halvisor({"tls": pki.section(), **whole_switch(
        bridge.backend(), north, controllers=[secure(address.active)])})
    wait_until(lambda: "output:4" in "".join(bridge.ofctl.flows()),
               "the controller's rule")


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


@pytest.mark.skipif(not has_ipv6(), reason="no IPv6 on loopback")
def test_ipv6(ovs, halvisor):
    bridge = ovs.add_bridge("1.3")
    south, north = Address.free(), Address.free()
    add_controller(bridge, f"ptcp:{south.port}:[::1]")
    config = whole_switch(bridge.backend(connect=f"tcp:[::1]:{south.port}"),
                          north)
    config["slices"]["tenant"]["switches"][0]["listen"] = (
        f"ptcp:{north.port}:[::1]")
    halvisor(config).wait_up()
    assert_reaches(bridge, f"tcp:[::1]:{north.port}")


def test_names_are_dialled_again(ovs, halvisor):
    bridge = ovs.add_bridge("1.3")
    address = Address.free()
    proxy = halvisor(whole_switch(
        bridge.backend(connect=f"tcp:localhost:{bridge.address.port}"),
        Address.free(), controllers=[f"tcp:localhost:{address.port}"]))
    proxy.wait_for_log(f"cannot connect to tcp:localhost:{address.port}")

    with address.listen() as listener:
        for _ in range(10):
            client = Client.accept(listener)
            assert client.features().datapath_id == 0xa1
            client.close()
    bridge.reconnect()
    proxy.wait_up(count=2)
