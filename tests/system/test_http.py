"""The HTTP server: its guards, the metrics and the page."""

import base64
import http.client
import json
import ssl
from contextlib import closing
from html.parser import HTMLParser
from types import SimpleNamespace

import pytest

from control import pon_config
from rig import browser
from rig.address import LOOPBACK, Address
from rig.halvisor import program, whole_switch
from rig.ofctl import Ofctl
from rig.process import CommandError, attempt, run
from rig.wait import TIMEOUT, wait_until
from slices import frame

HOSTILE = "<img src=x onerror=alert(1)>\"'\\</script>&amp;"
TOKEN = "a-token-of-some-length"


def get(address, path, method="GET", context=None, **headers):
    where = {"host": LOOPBACK, "port": address.port, "timeout": TIMEOUT}
    connection = (http.client.HTTPSConnection(**where, context=context)
                  if context else http.client.HTTPConnection(**where))
    with closing(connection):
        connection.request(method, path, headers={
            key.replace("_", "-"): value for key, value in headers.items()})
        response = connection.getresponse()
        response.text = response.read().decode()
        return response


@pytest.fixture
def site(ovs, halvisor):
    """A sliced access network whose switch has HTML for a name."""
    bridge = ovs.add_bridge("1.3", ports=3)
    red, address = Address.free(), Address.free()
    config = pon_config(bridge, red, Address.free(), device=HOSTILE)
    config["backends"]["absent"] = {"type": "openflow", "dpid": "0xdead"}
    config["http"] = {"listen": address.passive}
    proxy = halvisor(config)
    proxy.wait_up(HOSTILE)
    Ofctl(red.active).add_flows("in_port=101,actions=102")
    with pytest.raises(CommandError):
        Ofctl(red.active).add_flows("in_port=101,actions=103")
    return SimpleNamespace(bridge=bridge, proxy=proxy, address=address,
                           config=config)


def test_serves_what_the_command_line_shows(site):
    for path, words in [("show/backends", "show backends"),
                        ("show/ports?slice=red", "show ports --slice red"),
                        ("trace?packet=in_port%3D101&dpid=0xa1",
                         "trace in_port=101 --dpid 0xa1")]:
        response = get(site.address, f"/api/{path}")
        assert response.headers["Content-Type"] == "application/json"
        assert json.loads(response.text) == site.proxy.manage(*words.split())

    for path, status in [("/api/show/ports?slice=no", 400), ("/nothing", 404),
                         ("/api/show/ports?slice=red&slice=blue", 400),
                         ("/api/show/ports?%ff=%ff", 400), ("/api/x", 404),
                         ("/api/watch", 403), ("/api/reload", 403),
                         ("/api/log/level?level=debug", 403)]:
        response = get(site.address, path)
        assert response.status == status and json.loads(response.text)["error"]
    assert get(site.address, "/api/show/ports", "POST").status == 405
    assert get(site.address, "/metrics", "HEAD").status == 200

    response = get(site.address, "/health")
    assert response.status == 503
    assert json.loads(response.text)["problems"] == [
        "backend absent is waiting"]


def test_promtool_accepts_the_metrics(site):
    site.bridge.inject(3, frame())
    text = "".join(get(site.address, path).text
                   for path in ("/metrics", "/metrics/ports"))
    run("promtool", "check", "metrics", stdin=text)

    name = json.dumps(HOSTILE)
    red = 'slice="red",dpid="0xa1",backend="pon"'
    assert {
        "halvisor_healthy 0",
        f'halvisor_backend_up{{backend={name},type="openflow"}} 1',
        'halvisor_backend_up{backend="absent",type="openflow"} 0',
        f'halvisor_backend_entries{{backend={name},type="openflow"}} '
        f'{len(site.bridge.ofctl.flows())}',
        f"halvisor_switch_refusals_total{{{red}}} 1",
        f'halvisor_quota_used{{{red},resource="rules"}} 1',
        f'halvisor_quota_limit{{{red},resource="rules"}} 50',
        'halvisor_subscribers{backend="pon",state="assumed"} 4',
        f'halvisor_port_receive_packets_total{{backend={name},port="3"}} 1',
    } <= set(text.splitlines())


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)

    def handle_data(self, data):
        self.texts.append(data)


def test_page_draws_the_state_and_keeps_names_as_text(site):
    site.config["http"]["token"] = TOKEN
    site.proxy.write_config(site.config)
    site.proxy.manage("reload")
    page = Page(browser.rendered(
        f"http://operator:{TOKEN}@{LOOPBACK}:{site.address.port}/"))

    assert {HOSTILE, "red", "blue 0xb1", "pon", "slice", "degraded",
            "backend absent is waiting", " of 50", "pon 104",
            "4 assumed"} <= set(page.texts)
    assert any(text.endswith("actions=output:103") for text in page.texts)
    assert "img" not in page.tags and page.tags.count("script") == 1
    assert page.tags.count("path") == 7  # From each card to the next.


def test_without_a_token_only_loopback_names_are_served(halvisor):
    address = Address.free()
    halvisor({"http": {"listen": address.passive}})
    for host in ("localhost", "LOCALHOST:8080", "127.0.0.9:1", "[::1]:80"):
        assert get(address, "/health", Host=host).status == 200
    for host in ("example.org", "127.0.0.1.example.org", "localhost.example:1",
                 "localhost:1@example.org", "[::1].example.org", ""):
        assert get(address, "/", Host=host).status == 403
    assert get(address, "/metrics", Sec_Fetch_Site="cross-site").status == 403
    assert "default-src 'none'" in get(
        address, "/", Sec_Fetch_Site="cross-site").headers[
            "Content-Security-Policy"]


def test_a_token_guards_everything(halvisor):
    address = Address.free()
    proxy = halvisor({"http": {"listen": address.passive, "token": TOKEN}})
    basic = "Basic " + base64.b64encode(f"x:{TOKEN}".encode()).decode()
    for path in ("/", "/health", "/metrics", "/api/show/config"):
        assert get(address, path).status == 401
        for wrong in ("Bearer ", f"Bearer {TOKEN}x", f"Bearer {TOKEN[:-1]}",
                      TOKEN, "Basic !", basic[:-4]):
            assert get(address, path, Authorization=wrong).status == 401
        for right in (f"Bearer {TOKEN}", basic):
            response = get(address, path, Authorization=right, Host="a.example")
            assert response.status == 200 and TOKEN not in response.text
    assert TOKEN not in proxy.log()


def test_check_names_what_is_wrong_with_the_section(tmp_path):
    file = tmp_path / "halvisor.json"
    for section, complaint in [
        ('{"listen": "ptcp:9653:0.0.0.0"}', 'needs a "token"'),
        ('{"listen": "ptcp:9653:[::]"}', 'needs a "token"'),
        ('{"listen": "ptcp:9653:box.example"}', "not a name"),
        ('{"listen": "ptcp:9653", "token": "hush"}', "at least 16"),
        ('{"listen": "ptcp:9653", "token": hush}', "halvisor.json:1"),
        ('{"listen": "pssl:9653"}', "tls"),
        ('{"listen": "tcp:127.0.0.1:9653"}', "http.listen"),
        ("{}", '"listen" is missing'),
    ]:
        file.write_text(f'{{"http": {section}}}')
        result = attempt(program(), "check", file)
        assert result.returncode == 1 and complaint in result.stderr
        assert "hush" not in result.stderr


def test_follows_reloads(halvisor, tmp_path, cleanup):
    first, second, taken = Address.free(), Address.free(), Address.free()
    cleanup.enter_context(taken.listen())
    proxy = halvisor({}, tmp_path)

    def reload(**section):
        proxy.write_config({"http": section} if section else {})
        proxy.manage("reload")

    def is_off(address):
        with pytest.raises(ConnectionRefusedError):
            get(address, "/health")
        return True

    reload(listen=first.passive)
    with pytest.raises(CommandError, match="http: cannot listen"):
        reload(listen=taken.passive)
    assert get(first, "/health").status == 200

    for token in (TOKEN, TOKEN[::-1]):
        (tmp_path / "token").write_text(token + "\n")
        reload(listen=second.passive, token={"file": "token"})
        assert get(second, "/", Authorization=f"Bearer {token}").status == 200
    assert get(second, "/", Authorization=f"Bearer {TOKEN}").status == 401
    assert is_off(first)
    reload()
    assert is_off(second)


def test_tls(halvisor, tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    run("openssl", "req", "-x509", "-subj", "/CN=proxy", "-newkey", "ec",
        "-pkeyopt", "ec_paramgen_curve:P-256", "-noenc", "-keyout", key,
        "-out", certificate, "-addext", f"subjectAltName=IP:{LOOPBACK}")
    address = Address.free()
    halvisor({"http": {"listen": address.passive.replace("ptcp", "pssl")},
              "tls": {"key": str(key), "certificate": str(certificate),
                      "authority": str(certificate)}})
    context = ssl.create_default_context(cafile=certificate)
    response = get(address, "/metrics", context=context)
    assert "halvisor_healthy 1" in response.text


def test_long_and_unfinished_answers(halvisor, fake_switch, connect, cleanup):
    switch = fake_switch()
    tenant, address = Address.free(), Address.free()
    proxy = halvisor({**whole_switch(switch.backend(), tenant),
                      "http": {"listen": address.passive}})
    proxy.wait_up()
    client = connect(tenant)
    client.apply(*(client.flow_mod({"metadata": n}, []) for n in range(1000)))
    with address.dial() as quitter:
        quitter.sendall(b"GET /api/explain HTTP/1.1\r\nHost: localhost\r\n\r\n")
        quitter.recv(1)
    assert len(json.loads(get(address, "/api/show/flows").text)) == 1000

    # Stopping must not trip over a request that waits for the device.
    n_requests = len(switch.received)
    switch.script = lambda request: []
    cleanup.enter_context(address.dial()).sendall(
        b"GET /metrics/ports HTTP/1.1\r\nHost: localhost\r\n\r\n")
    wait_until(lambda: len(switch.received) > n_requests)
    assert get(address, "/health").status == 200
    proxy.finish()
