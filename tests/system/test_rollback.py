"""What a device refuses reaches its sender, and leaves no trace."""

import random
import re

import pytest

from rig import wire
from rig.address import Address
from rig.halvisor import whole_switch
from rig.ofctl import Ofctl
from rig.process import CommandError

FRAME = bytes.fromhex("020000000002 020000000001 88b5") + bytes(46)


def limit_table(ovs, bridge, rules):
    ovs.vsctl("--", "--id=@table", "create", "Flow_Table",
              f"flow_limit={rules}", "overflow_policy=refuse", "--", "set",
              "bridge", bridge.name, "flow_tables=0=@table")


def outputs(client):
    """Each rule's ingress port and first output."""
    return {flow.match["in_port"]: flow.instructions[0].actions[0].port
            for flow in client.flows()}


def refuse_output_to(switch, client, port):
    action = bytes.fromhex("00000010") + port.to_bytes(4, "big")
    switch.refuse(lambda request: action in request.body,
                  client.ofp.OFPET_BAD_ACTION, client.ofp.OFPBAC_BAD_OUT_PORT)


@pytest.mark.parametrize("below", wire.VERSIONS)
def test_a_full_table_refuses_just_the_rules_that_do_not_fit(
        ovs, virtual_switch, connect, below):
    bridge = ovs.add_bridge(below)
    address = virtual_switch(bridge)
    limit_table(ovs, bridge, 2)
    client, bystander = connect(address), connect(address)
    requests = [client.flow_mod({"in_port": port}, [client.output(4)])
                for port in (1, 2, 3, 5)]

    errors = client.errors(*requests)

    assert [(error.xid, error.type, error.code, error.data)
            for error in errors] == [
        (request.xid, client.ofp.OFPET_FLOW_MOD_FAILED,
         client.ofp.OFPFMFC_TABLE_FULL, request.buf)
        for request in requests[2:]]
    assert outputs(client) == {1: 4, 2: 4}
    assert bystander.errors() == []


def test_a_rule_that_half_fits_is_taken_out_again(ovs, virtual_switch,
                                                  connect):
    bridge = ovs.add_bridge("1.3")
    client = connect(virtual_switch(bridge), "1.0")
    client.barrier()
    before = bridge.ofctl.flows()
    limit_table(ovs, bridge, len(before) + 1)

    # One entry for tagged packets and one for untagged.
    [error] = client.errors(client.flow_mod(
        {"in_port": 1}, [client.parser.OFPActionVlanVid(5), client.output(2)]))

    assert error.code == client.ofp.OFPFMFC_ALL_TABLES_FULL
    assert client.flows() == []
    assert bridge.ofctl.flows() == before


@pytest.mark.parametrize("command, flags", [
    ("OFPFC_ADD", 0), ("OFPFC_ADD", 4), ("OFPFC_MODIFY", 0),
    ("OFPFC_MODIFY", 4), ("OFPFC_MODIFY_STRICT", 0)])
def test_a_refused_change_brings_the_old_rule_back(
        fake_switch, virtual_switch, connect, command, flags):
    switch = fake_switch()
    client = connect(virtual_switch(switch))
    client.apply(client.flow_mod({"in_port": 1}, [client.output(2)], cookie=1))
    refuse_output_to(switch, client, 99)

    [error] = client.errors(client.flow_mod(
        {"in_port": 1}, [client.output(99)], cookie=2, flags=flags,
        command=getattr(client.ofp, command)))

    assert error.code == client.ofp.OFPBAC_BAD_OUT_PORT
    assert outputs(client) == {1: 2}
    assert [flow.cookie for flow in client.flows()] == [1]
    assert switch.messages(wire.FLOW_MOD)[-1].body.endswith(
        bytes.fromhex("00000010 00000002") + bytes(8))


def test_pipelined_changes_act_as_if_each_had_waited(fake_switch,
                                                     virtual_switch, connect):
    switch = fake_switch()
    client = connect(virtual_switch(switch))
    client.barrier()
    refuse_output_to(switch, client, 99)

    def rule(port, out, command=client.ofp.OFPFC_ADD):
        return client.flow_mod({"in_port": port}, [client.output(out)],
                               command=command,
                               flags=client.ofp.OFPFF_SEND_FLOW_REM)

    errors = client.errors(
        rule(1, 2), rule(1, 99), rule(1, 99),
        rule(2, 99), rule(2, 3, client.ofp.OFPFC_MODIFY),
        rule(3, 99), rule(3, 1, client.ofp.OFPFC_DELETE),
        rule(4, 99), rule(4, 1))

    assert len(errors) == 5
    assert outputs(client) == {1: 2, 4: 1}
    assert client.take_events(wire.FLOW_REMOVED) == []


def test_a_refused_group_is_gone_before_a_rule_can_use_it(ovs, virtual_switch,
                                                          connect):
    bridge = ovs.add_bridge("1.3")
    client = connect(virtual_switch(bridge))
    parser, ofp = client.parser, client.ofp

    def group(command, port):
        return parser.OFPGroupMod(client, command, ofp.OFPGT_ALL, 1, [
            parser.OFPBucket(actions=[client.output(port)])])

    # Open vSwitch numbers its ports in 16 bits.
    errors = client.errors(group(ofp.OFPGC_ADD, 0x10000),
                           client.flow_mod({}, [parser.OFPActionGroup(1)]))
    assert [error.code for error in errors] == [ofp.OFPBAC_BAD_OUT_PORT,
                                                ofp.OFPBAC_BAD_OUT_GROUP]

    errors = client.errors(group(ofp.OFPGC_ADD, 2),
                           client.flow_mod({}, [parser.OFPActionGroup(1)]),
                           group(ofp.OFPGC_MODIFY, 0x10000))
    assert [error.code for error in errors] == [ofp.OFPBAC_BAD_OUT_PORT]
    [kept] = client.stats(parser.OFPGroupDescStatsRequest(client, 0))
    assert kept.buckets[0].actions[0].port == 2
    assert bridge.forward(1, FRAME) == {2: [FRAME]}


def test_no_rule_stands_on_a_shared_entry_that_was_refused(
        fake_switch, halvisor, connect):
    switch, address = fake_switch(), Address.free()
    halvisor(whole_switch(switch.backend(pipeline={"use": "never"}), address))
    client = connect(address, "1.0")
    client.barrier()
    switch.refuse(lambda request: request.type == wire.FLOW_MOD
                  and request.body[16:18] == bytes([switch.tables - 1, 0]),
                  5, 1)

    # Both go to the same entries in the last table, which look for IP.
    actions = [client.parser.OFPActionSetNwTos(4), client.output(3)]
    errors = client.errors(client.flow_mod({"in_port": 1}, actions),
                           client.flow_mod({"in_port": 2}, actions))

    assert len(errors) == 2
    assert client.flows() == []


def test_a_delete_uncovers_no_rule_that_it_also_deletes(
        fake_switch, virtual_switch, connect):
    switch = fake_switch()
    client = connect(virtual_switch(switch))
    client.apply(*(client.flow_mod({"in_port": 1}, priority=priority)
                   for priority in (5, 9, 2, 7)),
                 client.flow_mod(command=client.ofp.OFPFC_DELETE))
    assert [int.from_bytes(request.body[22:24], "big") for request
            in switch.messages(wire.FLOW_MOD)[4:]] == [2, 5, 7, 9]


def test_a_refused_packet_out_is_reported(fake_switch, virtual_switch,
                                          connect):
    switch = fake_switch()
    client = connect(virtual_switch(switch))
    refuse_output_to(switch, client, 99)
    request = client.packet_out(FRAME, [client.output(99)])
    [error] = client.errors(request)
    assert (error.xid, error.data) == (request.xid, request.buf)


def test_the_sender_may_leave_before_the_device_answers(
        fake_switch, virtual_switch, connect):
    switch = fake_switch()
    address = virtual_switch(switch)
    client, other = connect(address), connect(address)
    client.barrier()
    refuse_output_to(switch, client, 99)
    switch.stall()
    client.send(client.flow_mod({"in_port": 1}, [client.output(99)]))
    client.features()
    client.close()

    switch.resume()
    switch.wait_for(wire.FLOW_MOD, 2)  # The second takes it out again.
    assert other.flows() == []


def test_the_limits_count_rules_and_entries_apart(ovs, virtual_switch):
    bridge = ovs.add_bridge("1.3")
    address = virtual_switch(bridge, limits={"rules": 3, "entries": 4})
    tenant = Ofctl(address.active, "1.0")
    tenant.add_flows("in_port=1,actions=mod_vlan_vid:5,2",
                     "in_port=2,actions=1")

    with pytest.raises(CommandError, match="TABLE_FULL"):
        tenant.add_flows("in_port=3,actions=mod_vlan_vid:5,2")
    tenant.add_flows("in_port=3,actions=2")
    with pytest.raises(CommandError, match="TABLE_FULL"):
        tenant.add_flows("in_port=4,actions=2")

    # At both limits, a rule can still be replaced.
    tenant.add_flows("in_port=1,actions=mod_vlan_vid:6,2")
    assert len(tenant.flows()) == 3
    assert bridge.forward(1, FRAME)[2][0][12:16].hex() == "81000006"


def random_request(client, dice):
    """Few matches and groups, so that requests build on each other. Open
    vSwitch refuses a port number that does not fit 16 bits."""
    parser, ofp = client.parser, client.ofp
    output = client.output(dice.choice([1, 2, 3, 4, 0x10000]))
    group = dice.randrange(3)
    if dice.random() < 0.2:
        command = dice.choice([ofp.OFPGC_ADD, ofp.OFPGC_ADD, ofp.OFPGC_MODIFY,
                               ofp.OFPGC_DELETE])
        buckets = [parser.OFPBucket(actions=[output])]
        return parser.OFPGroupMod(client, command, ofp.OFPGT_ALL, group,
                                  buckets * (command != ofp.OFPGC_DELETE))
    command = dice.choice([ofp.OFPFC_ADD] * 4 + list(range(5)))
    match = dice.choice([{"in_port": dice.randint(1, 4)}] * 8 + [{}])
    action = dice.choice([output, output, parser.OFPActionGroup(group)])
    return client.flow_mod(
        match, [action] * (command < ofp.OFPFC_DELETE), command=command,
        priority=dice.randrange(3), cookie=dice.randrange(1000),
        flags=dice.choice([0, ofp.OFPFF_RESET_COUNTS]) * (not command))


@pytest.mark.parametrize("seed", range(3))
def test_pipelined_refusals_end_as_on_a_real_switch(ovs, virtual_switch,
                                                    connect, seed):
    reference, bridge = ovs.add_bridge("1.3"), ovs.add_bridge("1.3")
    address = virtual_switch(bridge)
    clients = connect(reference.address), connect(address)
    tenant = Ofctl(address.active)

    def entries(switch):
        return sorted(re.sub(r"cookie=\w+, |send_flow_rem |reset_counts ", "",
                             flow) for flow in switch.ofctl.flows())

    for turn in range(25):
        for client in clients:
            dice = random.Random(seed * 1000 + turn)
            client.errors(*(random_request(client, dice) for _ in range(40)))
        assert tenant.flows() == reference.ofctl.flows()
        assert tenant.groups() == reference.ofctl.groups()
        assert entries(bridge) == entries(reference)
        assert bridge.ofctl.groups() == reference.ofctl.groups()
