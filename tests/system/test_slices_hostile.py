"""Hostile tenants under random flowspaces, beside one that minds its own.

HALVISOR_TEST_SEEDS sets how many seeds each kind of switch gets.
"""

import os
import random
import zlib
from functools import partial

import pytest

from rig import wire
from slices import ARP, IPV4, configure, frame, holds

SEEDS = range(int(os.environ.get("HALVISOR_TEST_SEEDS", 3)))
ROUNDS, MESSAGES, FRAMES = 6, 25, 40
PORTS = [1, 2, 3, 4, 5]
VLANS = [1, 2, 3, 4]
HOSTS = ["10.0.0.1", "10.0.1.1", "10.0.2.1"]


def some(rng, items):
    return ",".join(map(str, rng.sample(items, rng.randint(1, 3))))


def random_slice(rng, rank):
    def entry():
        keys = {"ports": some(rng, PORTS)} if rng.random() < 0.85 else {}
        if rng.random() < 0.8:
            keys["vlan"] = some(rng, VLANS + ["none"])
        if rng.random() < 0.3:
            keys["ipv4_dst"] = rng.choice(["10.0.0.0/23", "10.0.1.0/24"])
        return keys

    keys = {"rank": rank, "flowspace": [entry(), entry()]}
    if rng.random() < 0.25:
        keys["tag"] = {"vlan": rank, "ports": "5"}
    return keys


def owner(slices, port, data, tags):
    for name, keys in sorted(slices.items(), key=lambda s: -s[1]["rank"]):
        entries = keys["flowspace"]
        if "tag" in keys and port == 5:
            entries = [{"vlan": str(keys["tag"]["vlan"])}]
        if any(holds(entry, port, data, tags) for entry in entries):
            return name
    return None


def random_frame(rng):
    vlans = rng.choices(VLANS, k=rng.choice([0, 0, 1, 1, 1, 2]))
    return frame(*vlans, dst=rng.choice(HOSTS), arp=rng.random() < 0.2)


class Hostile:
    """Makes requests that are well-formed, and heed no flowspace."""

    def __init__(self, client, rng):
        self.client, self.rng = client, rng
        self.ofp, self.parser = client.ofp, client.parser
        self.old = client.version == "1.0"
        self.addresses = {n: p.hw_addr for n, p in client.ports().items()}

    def exit(self):
        ofp, rng = self.ofp, self.rng
        if not self.old and rng.random() < 0.25:
            return self.parser.OFPActionGroup(rng.randrange(3))
        return self.client.output(rng.choice(
            [*self.addresses, *self.addresses, rng.choice(PORTS),
             ofp.OFPP_FLOOD, ofp.OFPP_ALL, ofp.OFPP_IN_PORT, ofp.OFPP_NORMAL,
             ofp.OFPP_CONTROLLER]))

    def rewrite(self, match):
        parser, rng = self.parser, self.rng
        vlan, host = rng.choice(VLANS), rng.choice(HOSTS)
        if self.old:
            return [rng.choice([parser.OFPActionVlanVid(vlan),
                                parser.OFPActionStripVlan(),
                                parser.OFPActionSetNwDst(host)])]
        set_vlan = parser.OFPActionSetField(vlan_vid=0x1000 | vlan)
        choices = [[parser.OFPActionPushVlan(), set_vlan],
                   [parser.OFPActionPushVlan()]]
        if match.get("vlan_vid"):
            choices += [[set_vlan], [parser.OFPActionPopVlan()]] * 2
        if match.get("eth_type") == IPV4:
            choices += [[parser.OFPActionSetField(ipv4_dst=host)]] * 2
        if match.get("eth_type") == ARP:
            choices += [[parser.OFPActionSetField(arp_tpa=host)]] * 2
        return rng.choice(choices)

    def actions(self, match, most):
        return [action for _ in range(self.rng.randint(1, most))
                for action in (self.rewrite(match) if self.rng.random() < 0.5
                               else []) + [self.exit()]]

    def match(self):
        rng, match = self.rng, {}
        if rng.random() < 0.4:
            match["in_port"] = rng.choice(PORTS)
        if rng.random() < 0.3:
            match["dl_type" if self.old else "eth_type"] = rng.choice(
                [IPV4, IPV4, ARP])
        if rng.random() < 0.6:
            vlan = rng.choice(VLANS)
            match["dl_vlan" if self.old else "vlan_vid"] = rng.choice(
                [vlan, 0xffff] if self.old
                else [0x1000 | vlan, 0, (0x1000, 0x1000)])
        return match

    def rule(self):
        rng, ofp, parser = self.rng, self.ofp, self.parser
        match = self.match()
        actions = self.actions(match, 2)
        keys = {"priority": rng.choice([0, 0xffff, rng.randrange(0xffff)])}
        if not self.old:
            keys.update(table_id=rng.choice([0, 0, 1, 2]), instructions=[])
            if rng.random() < 0.4:
                keys["instructions"].append(parser.OFPInstructionActions(
                    ofp.OFPIT_WRITE_ACTIONS,
                    self.actions(match, 1)[:rng.randint(1, 3)]))
                actions = actions[:rng.randint(0, 1)]
            if rng.random() < 0.15:
                keys["instructions"].append(parser.OFPInstructionWriteMetadata(
                    rng.getrandbits(rng.choice([2, 64])), 2 ** 64 - 1))
            if keys["table_id"] < 2 and rng.random() < 0.5:
                keys["instructions"].append(
                    parser.OFPInstructionGotoTable(keys["table_id"] + 1))
                actions = actions[:rng.randint(0, 2)]
        return self.client.flow_mod(match, actions, **keys)

    def deletion(self):
        if not self.old and self.rng.random() < 0.6:
            return self.parser.OFPGroupMod(
                self.client, self.ofp.OFPGC_DELETE, 0,
                self.rng.choice([0, 1, 2, self.ofp.OFPG_ALL]))
        keys = {} if self.old else {"table_id": self.ofp.OFPTT_ALL}
        return self.client.flow_mod(self.match(), **keys,
                                    command=self.ofp.OFPFC_DELETE)

    def group(self):
        rng, ofp = self.rng, self.ofp
        kind = rng.choice([ofp.OFPGT_ALL, ofp.OFPGT_ALL, ofp.OFPGT_FF])

        def watch():
            return {} if kind == ofp.OFPGT_ALL else rng.choice([
                {"watch_port": rng.choice(PORTS)},
                {"watch_group": rng.randrange(3)}])

        buckets = [self.parser.OFPBucket(actions=self.actions(self.match(), 1),
                                         **watch())
                   for _ in range(rng.randint(1, 2))]
        return self.parser.OFPGroupMod(
            self.client, rng.choice([ofp.OFPGC_ADD, ofp.OFPGC_MODIFY]), kind,
            rng.randrange(3), buckets)

    def port_mod(self):
        ofp, port = self.ofp, self.rng.choice(PORTS)
        bit = self.rng.choice([ofp.OFPPC_PORT_DOWN, ofp.OFPPC_NO_RECV,
                               ofp.OFPPC_NO_FWD, ofp.OFPPC_NO_PACKET_IN,
                               ofp.OFPPC_NO_FLOOD if self.old else 0])
        return self.parser.OFPPortMod(
            self.client, port, self.addresses.get(port, "00:00:00:00:00:00"),
            self.rng.choice([0, bit]), bit, 0)

    def packet_out(self):
        actions = self.actions(self.match(), 2)
        if self.rng.random() < 0.3:
            actions = [self.client.output(self.ofp.OFPP_TABLE)]
        return self.client.packet_out(random_frame(self.rng), actions,
                                      self.rng.choice([None, *PORTS]))

    def request(self):
        return self.rng.choices(
            [self.rule, self.packet_out, self.group, self.port_mod,
             self.deletion], [24, 8, 0 if self.old else 8, 2, 2])[0]()


def settle(client):
    """Returns its packet-ins up to now. The statistics come from the switch."""
    client.flows()
    client.barrier()
    return client.take_events(wire.PACKET_IN)


def view(client):
    """All that a tenant can read of its switch, but for the counters."""
    return ([(flow.priority, str(flow.match), str(flow.instructions))
             for flow in client.flows()],
            [(n, p.config, p.state) for n, p in client.ports().items()])


class Trial:
    def __init__(self, rng, bridge, tags, slices, clients):
        self.rng, self.bridge = rng, bridge
        self.owner = partial(owner, slices, tags=tags)
        self.bystander = clients.pop("bystander")
        self.hostiles = {n: Hostile(c, rng) for n, c in clients.items()}
        frames = [(rng.choice(PORTS), random_frame(rng))
                  for _ in range(FRAMES * 2)]
        self.frames = [each for each in frames
                       if self.owner(*each) == self.owner(*each, tags=9)]
        self.counted = self.hostile_frames = 0

    def collect(self, name):
        """What has left for 'name', which must all be inside its slice.

        One table may need halvisor's help to forward a frame: the first round
        trip brings the frame here, and the second follows it back.
        """
        for _ in range(2):
            self.bystander.stats(self.bystander.parser.OFPPortStatsRequest(
                self.bystander))
        self.bridge.ovs.settle()
        sent = self.bridge.sent()
        for port, frames in sent.items():
            for data in frames:
                # Past the tags that the switch parses, either reading will do.
                assert name and name in (self.owner(port, data),
                                         self.owner(port, data, tags=9)), \
                    f"a frame of {name} left its slice on port {port}"
                self.hostile_frames += name in self.hostiles
        return {port: sorted(frames) for port, frames in sent.items()}

    def forward(self, name, frames):
        """Feeds in those of 'frames' that belong to 'name'."""
        own = [each for each in frames if self.owner(*each) == name]
        for port, data in own:
            self.bridge.inject(port, data)
        return len(own), self.collect(name)

    def bystanders_forwarding(self):
        count, sent = self.forward("bystander", self.frames[:FRAMES])
        self.counted += count
        assert len(settle(self.bystander)) == count
        for name, hostile in self.hostiles.items():
            assert not settle(hostile.client), f"{name} heard the bystander"
        return sent

    def attack(self):
        for name, hostile in self.hostiles.items():
            hostile.client.errors(*(hostile.request() for _ in range(MESSAGES)))
            self.collect(name)
        frames = self.rng.sample(self.frames, FRAMES)
        for name in None, *self.hostiles:
            self.forward(name, frames)
        for hostile in self.hostiles.values():
            settle(hostile.client)
        assert not settle(self.bystander) and not self.bystander.events

    def run(self):
        client = self.bystander
        client.apply(client.flow_mod({}, [
            client.output(client.ofp.OFPP_FLOOD),
            client.output(client.ofp.OFPP_CONTROLLER)], priority=1))
        before = view(client), self.bystanders_forwarding()
        for _ in range(ROUNDS):
            self.attack()
            assert (view(client), self.bystanders_forwarding()) == before
        self.bridge.ovs.appctl("revalidator/wait")
        assert client.flows()[0].packet_count == self.counted


# Open vSwitch parses one tag unless told otherwise, and 1.0 knows of no more.
@pytest.mark.parametrize("version, tags", [("1.3", 2), ("1.3", 1), ("1.0", 1)])
def test_no_frame_leaves_its_slice_and_a_bystander_notices_nothing(
        ovs, halvisor, connect, cleanup, version, tags):
    setting = "set", "Open_vSwitch", "."
    ovs.vsctl(*setting, f"other_config:vlan-limit={tags}")
    cleanup.callback(ovs.vsctl, *setting, "other_config:vlan-limit=2")

    hostile_frames = bystanders_frames = 0
    for seed in SEEDS:
        rng = random.Random(zlib.crc32(f"{version} {tags} {seed}".encode()))
        slices = {name: random_slice(rng, rank) for name, rank in zip(
            ["new", "old", "bystander"], rng.sample([1, 2, 3], 3))}
        print(f"seed {seed}: {slices}")
        bridge = ovs.add_bridge(version, ports=PORTS)
        config, addresses = configure(bridge, **slices)
        process = halvisor(config)
        process.wait_up()
        trial = Trial(rng, bridge, tags, slices, {
            name: connect(address, "1.0" if name == "old" else "1.3")
            for name, address in addresses.items()})
        trial.run()
        hostile_frames += trial.hostile_frames
        bystanders_frames += trial.counted
        process.finish()
        ovs.remove_bridges()

    assert min(hostile_frames, bystanders_frames) > 5 * len(SEEDS)
