"""What one peer can hold of halvisor is bounded, and the others carry on."""

import resource
import select
import socket
from contextlib import suppress
from types import SimpleNamespace

import pytest

from rig import wire
from rig.address import Address
from rig.halvisor import whole_switch
from rig.mpls import MplsClient, SetLabel
from rig.wait import wait_until
from slices import configure

MEGABYTE = 1 << 20
TABLE_FULL, OUT_OF_BUCKETS = (5, 1), (6, 4)
ECHOES = bytes(wire.Message(4, wire.ECHO_REQUEST, 1, bytes(32760))) * 32


@pytest.fixture
def site(halvisor, fake_switch):
    """Red has a virtual switch on each of two devices, and blue on a third."""
    site = SimpleNamespace(
        devices=[fake_switch(dpid=dpid) for dpid in (1, 2, 3)],
        tenants=[Address.free() for _ in range(3)],
        listen=Address.free(), http=Address.free())
    switches = [{"backend": str(index), "listen": address.passive}
                for index, address in enumerate(site.tenants)]
    site.proxy = halvisor({
        "listen": [site.listen.passive], "http": {"listen": site.http.passive},
        "backends": {str(index): device.backend()
                     for index, device in enumerate(site.devices)},
        "slices": {"red": {"switches": switches[:2]},
                   "blue": {"switches": switches[2:]}}})
    for index in range(3):
        site.proxy.wait_up(str(index))
    return site


def ask_without_reading(peer, megabytes):
    """Returns false if the peer is cut off."""
    with suppress(ConnectionError):
        for _ in range(megabytes):
            peer.sendall(ECHOES)
        return True
    return False


def test_a_switch_takes_64_controllers(site, connect):
    clients = [connect(site.tenants[0]) for _ in range(64)]
    for client in clients:
        client.barrier()
    with pytest.raises((EOFError, ConnectionError)):
        connect(site.tenants[0]).barrier()
    connect(site.tenants[1]).barrier()

    clients[0].close()
    site.proxy.wait_for_log("left: closed by the peer")
    connect(site.tenants[0]).barrier()


def test_a_peer_that_asks_and_never_reads_is_cut_off(site, connect):
    assert not ask_without_reading(connect(site.tenants[0]).socket, 64)
    site.proxy.wait_for_log("left: the peer does not read")

    site.devices[2].stall()
    with pytest.raises(ConnectionError):
        for _ in range(64):
            site.devices[2].send(ECHOES)
    site.proxy.wait_down("2")
    connect(site.tenants[0]).barrier()


def test_a_slice_has_one_backlog_for_all_its_controllers(site, connect):
    reader, neighbour = connect(site.tenants[0]), connect(site.tenants[2])
    assert ask_without_reading(neighbour.socket, 15)
    lazy = []
    while "its fellows do not read" not in site.proxy.log():
        assert len(lazy) < 60
        lazy.append(connect(site.tenants[len(lazy) % 2]))
        lazy[-1].socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
        ask_without_reading(lazy[-1].socket, 15)
        reader.barrier()
        for client in (*lazy[:-1], neighbour):
            with suppress(ConnectionError):  # Silence would be another fault.
                client.send(client.raw(wire.ECHO_REPLY))
    assert len(lazy) > 256 // 15
    reader.barrier()
    for _ in range(15 * MEGABYTE // 32768):
        assert neighbour.receive_raw().type == wire.ECHO_REPLY


def test_a_peer_has_little_time_to_introduce_itself(site, connect, cleanup):
    """Each keeps talking, a byte at a time."""
    hello = bytes(wire.hello("1.3"))
    endless = wire.HEADER.pack(4, wire.HELLO, 0xffff, 0)
    peers = []
    for address, start in ((site.tenants[0], endless), (site.listen, endless),
                           (site.listen, hello + endless),
                           (site.http, b"GET / HTTP/1.1\r\nHost: ")):
        peers.append(cleanup.enter_context(address.dial()))
        peers[-1].sendall(start)
    client = connect(site.tenants[0])

    def all_are_gone():
        client.barrier()
        for peer in list(peers):
            try:
                peer.sendall(b"x")
                if select.select([peer], [], [], 0)[0] and not peer.recv(999):
                    peers.remove(peer)
            except ConnectionError:
                peers.remove(peer)
        return not peers

    wait_until(all_are_gone)
    site.proxy.wait_for_log("no hello in time", 2)
    site.proxy.wait_for_log("no features reply came")


def test_long_lists_of_actions_are_bounded(ovs, virtual_switch, connect):
    bridge = ovs.add_bridge("1.3", ports=2)
    client = connect(virtual_switch(bridge, limits={"entries": 1000}))
    ofp, parser = client.ofp, client.parser
    long, short = [client.output(2)] * 2032, [client.output(2)] * 32

    def errors(*messages):
        return [(error.type, error.code) for error in client.errors(*messages)]

    def rule(number, actions, **keys):
        return client.flow_mod({"eth_type": 0x9000 + number}, actions, **keys)

    def group(command, n_buckets):
        return parser.OFPGroupMod(client, command, ofp.OFPGT_ALL, 1, [
            parser.OFPBucket(actions=short[:1])] * n_buckets)

    # There is room for 101,000 actions beyond the 32nd of each.
    assert errors(*(rule(n, long) for n in range(51))) == [TABLE_FULL]
    assert not errors(rule(50, short), rule(0, long, cookie=1),
                      group(ofp.OFPGC_ADD, 516))
    assert errors(rule(50, long[:33], command=ofp.OFPFC_MODIFY),
                  group(ofp.OFPGC_MODIFY, 517)) == [TABLE_FULL, OUT_OF_BUCKETS]

    assert not errors(rule(0, short, command=ofp.OFPFC_MODIFY), rule(50, long),
                      rule(1, [], command=ofp.OFPFC_DELETE), rule(51, long),
                      group(ofp.OFPGC_DELETE, 0), rule(52, long[:1032]))
    assert errors(rule(53, long[:33])) == [TABLE_FULL]


def test_virtual_ports_do_not_pile_up_for_a_full_disk(ovs, halvisor, connect):
    address = Address.free()
    proxy = halvisor(whole_switch(ovs.add_bridge("1.3").backend(), address))
    proxy.wait_up()
    client = MplsClient(connect(address, "1.0"))
    numbers = iter(range(0x10000, 0x12000))

    def are_refused(count):
        return (3, 0) in client.errors(*(
            client.add_vport(next(numbers), 1, *[SetLabel(1)] * 127)
            for _ in range(count)))

    def limit_files(size):
        resource.prlimit(proxy.pid, resource.RLIMIT_FSIZE,
                         (size, resource.RLIM_INFINITY))

    limit_files(32768)  # Room for the log, which is a file too.
    assert not are_refused(1000)
    assert any(are_refused(100) for _ in range(50))
    limit_files(resource.RLIM_INFINITY)
    proxy.wait_for_log("can be written again")
    assert not are_refused(100)


def test_a_select_bucket_watches_only_groups_that_exist(ovs, halvisor, connect):
    """The layers take that for granted."""
    config, addresses = configure(ovs.add_bridge("1.3", ports=2),
                                  red=[{"ports": "1"}])
    halvisor(config).wait_up()
    client = connect(addresses["red"])
    ofp, parser = client.ofp, client.parser

    def group(command, number, watched=ofp.OFPG_ANY):
        bucket = parser.OFPBucket(1, ofp.OFPP_ANY, watched, [client.output(1)])
        buckets = [] if command == ofp.OFPGC_DELETE else [bucket]
        mod = parser.OFPGroupMod(client, command, ofp.OFPGT_SELECT, number,
                                 buckets)
        return [(error.type, error.code) for error in client.errors(mod)]

    assert group(ofp.OFPGC_ADD, 2, 1) == [(6, ofp.OFPGMFC_BAD_WATCH)]
    assert not group(ofp.OFPGC_ADD, 1) and not group(ofp.OFPGC_ADD, 2, 1)
    assert group(ofp.OFPGC_MODIFY, 1, 2) == [(6, ofp.OFPGMFC_LOOP)]
    assert group(ofp.OFPGC_DELETE, 1) == [(6, ofp.OFPGMFC_CHAINED_GROUP)]
