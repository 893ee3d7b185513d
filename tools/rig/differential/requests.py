"""Random, well-formed requests."""

from ipaddress import IPv4Address
from random import Random
from typing import Any, NamedTuple

from rig.client import Client, Message
from rig.differential.actions import ActionMaker
from rig.differential.departures import Departure
from rig.differential.faulty import faults
from rig.differential.packets import (
    ANY_TAG, Fields, exact_match, random_frame, random_headers, random_match,
    vary)
from rig.differential.profile import Profile

N_PACKETS = 5
N_MATCHES = 14
GROUPS = (1, 2, 3, 4, 0xffffff00)
METERS = (1, 2, 3)
PRIORITIES = (*range(1, 100), 0x8000, 0xfffe)

# A rule with an odd cookie asks for a flow-removed.
COOKIES = (0, 1, 0x31, 0xfedcba9876543210)
MISS_COOKIES = (0x50, 0x51)

# Every add at this priority asks for the overlap check.
CHECKED_PRIORITY = 30000

NAMES_10 = {
    "eth_src": "dl_src", "eth_dst": "dl_dst", "eth_type": "dl_type",
    "vlan_pcp": "dl_vlan_pcp", "ip_proto": "nw_proto", "arp_op": "nw_proto",
    "ipv4_src": "nw_src", "ipv4_dst": "nw_dst", "arp_spa": "nw_src",
    "arp_tpa": "nw_dst", "tcp_src": "tp_src", "tcp_dst": "tp_dst",
    "udp_src": "tp_src", "udp_dst": "tp_dst", "icmpv4_type": "tp_src",
    "icmpv4_code": "tp_dst", "in_port": "in_port"}


class Request(NamedTuple):
    message: Message

    # With these, Open vSwitch is not asked: the specification names the error.
    departure: Departure | None = None
    error: str = ""


def match_10(match: Fields) -> Fields:
    old = {}
    for name, value in match.items():
        if value == ANY_TAG:
            continue  # The priority implies it.
        if name == "vlan_vid":
            old["dl_vlan"] = value & 0xfff if value else 0xffff
        elif name == "ip_dscp":
            old["nw_tos"] = value << 2
        elif isinstance(value, tuple):
            address, mask = (int(IPv4Address(part)) for part in value)
            old[NAMES_10[name]] = address & mask
            old[NAMES_10[name] + "_mask"] = mask.bit_count()
        else:
            old[NAMES_10[name]] = value
    return old


class RequestMaker:
    def __init__(self, rng: Random, profile: Profile, client: Client) -> None:
        self.rng = rng
        self.profile = profile
        self.client = client
        self.ofp = client.ofp
        self.parser = client.parser
        self.maker = ActionMaker(rng, profile, client)
        self.legacy = profile.version == "1.0"
        self.groups: dict[int, set[int]] = {}  # And those that each uses.
        self.meters: set[int] = set()
        self.port_config: dict[int, str] = {}
        self.faults = faults(client, profile.ports[0],
                             bool(profile.group_types), profile.meters)

        self.packets = [random_headers(rng, profile) for _ in range(N_PACKETS)]
        # Among overlapping rules of one priority a switch may pick any, so
        # each match has priorities of its own.
        priorities = rng.sample(PRIORITIES, 2 * N_MATCHES)
        self.matches: list[tuple[Fields, list[int]]] = [({}, [0])]
        for _ in range(N_MATCHES):
            match = random_match(rng, profile, rng.choice(self.packets))
            self.matches.append((match, [priorities.pop(), priorities.pop()]))
        if self.legacy:
            self.matches.append((exact_match(profile, self.packets[0]), [100]))

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def frame(self) -> tuple[int, bytes]:
        """A frame, and the port where it is to arrive."""
        headers = vary(self.rng, self.profile, self.rng.choice(self.packets))
        return headers["in_port"], random_frame(self.rng, headers)

    def requests(self) -> list[Request]:
        """A few, to be sent in one write."""
        if self.chance(0.07):
            return self.checked_adds()
        if self.profile.port_config and self.chance(0.05):
            return [self.port_mod()]
        weights = {
            self.add: 45, self.modify: 10, self.delete: 6, self.packet_out: 8,
            self.flow_statistics: 4, self.faulty: 6,
            self.group_mod: 14 * bool(self.profile.group_types),
            self.table_mod: 3 * (self.profile.version == "1.2"),
            self.meter_mod: 4 * self.profile.meters}
        batch = []
        for make in self.rng.choices(list(weights), list(weights.values()),
                                     k=self.rng.choice((1, 1, 2, 5))):
            batch.append(make())
            if make in (self.delete, self.group_mod):
                batch += self.plug_misses()
        return batch

    def plug_misses(self) -> list[Request]:
        if self.profile.later_misses:
            return []
        return [self._flow_mod(self.ofp.OFPFC_ADD, {}, table, priority=0)
                for table in range(1, self.profile.tables)]

    def faulty(self) -> Request:
        fault = self.rng.choice(self.faults)
        return Request(fault.message, fault.departure, fault.error)

    def _table(self, or_all: bool = False) -> int:
        if or_all and self.chance(0.4):
            return 0xff
        return 0 if self.chance(0.3) else self.rng.randrange(
            self.profile.tables)

    def _instructions(self, match: Fields, table: int,
                      careless: bool) -> list[Message]:
        """If 'careless', they may name a group or meter that is absent."""
        ofp, parser, known = self.ofp, self.parser, dict(match)
        instructions = []
        groups, meters = sorted(self.groups), sorted(self.meters)
        if careless and self.chance(0.5):
            meters = list(METERS)
        elif careless and self.profile.group_types:
            groups = list(GROUPS)
        if table and self.profile.deep_packet_outs:
            meters = []  # Departure.RESIZED_PACKET_BYTES
        if self.profile.meters and meters and self.chance(0.3):
            instructions.append(
                parser.OFPInstructionMeter(self.rng.choice(meters)))
        if self.chance(0.7) and (actions := self.maker.actions(known, groups)):
            instructions.append(
                parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions))
        if self.profile.action_set and self.chance(0.15):
            instructions.append(
                parser.OFPInstructionActions(ofp.OFPIT_CLEAR_ACTIONS, []))
        if self.profile.action_set and self.chance(0.35) and (
                actions := self.maker.actions(known, groups, True)):
            instructions.append(
                parser.OFPInstructionActions(ofp.OFPIT_WRITE_ACTIONS, actions))
        if "metadata" in self.profile.fields and self.chance(0.25):
            mask = self.rng.choice((1, 3, 0xff))
            instructions.append(parser.OFPInstructionWriteMetadata(
                self.rng.choice((1, 2, 0x13)) & mask, mask))
        if table + 1 < self.profile.tables and self.chance(0.6):
            instructions.append(parser.OFPInstructionGotoTable(
                self.rng.randrange(table + 1, self.profile.tables)))
        return instructions

    def _flow_mod(self, command: int, match: Fields, table: int,
                  careless: bool = False, **keys: Any) -> Request:
        deletes = command >= self.ofp.OFPFC_DELETE
        if command == self.ofp.OFPFC_ADD and not keys["priority"]:
            keys["cookie"] = self.rng.choice(MISS_COOKIES)
        if not deletes:
            keys["flags"] = self._flags(keys["cookie"])
        if self.legacy:
            actions = [] if deletes else self.maker.actions(dict(match))
            return Request(self.client.flow_mod(
                match_10(match), actions, command=command, **keys))
        instructions = ([] if deletes
                        else self._instructions(match, table, careless))
        return Request(self.client.flow_mod(
            match, command=command, table_id=table, instructions=instructions,
            **keys))

    def _flags(self, cookie: int) -> int:
        flags = self.ofp.OFPFF_SEND_FLOW_REM * (cookie & 1)
        if not self.legacy and self.chance(0.2):
            flags |= self.ofp.OFPFF_RESET_COUNTS
        return int(flags)

    def _match(self) -> tuple[Fields, int]:
        match, priorities = self.rng.choice(self.matches)
        return match, self.rng.choice(priorities)

    def add(self) -> Request:
        match, priority = self._match()
        careless = self.chance(0.1)  # Only here: Departure.UNCHECKED_MODIFY.
        return self._flow_mod(
            self.ofp.OFPFC_ADD, match, self._table(), careless,
            priority=priority, cookie=self.rng.choice(COOKIES),
            idle_timeout=self.rng.choice((0, 0, 3000)),
            hard_timeout=self.rng.choice((0, 0, 4000)))

    def checked_adds(self) -> list[Request]:
        """A rule is new to the table, and then the same comes again."""
        ofp, match = self.ofp, self._match()[0]
        keys = {} if self.legacy else {"table_id": self._table()}
        delete, first, second = (
            self.client.flow_mod(
                match_10(match) if self.legacy else match,
                [self.maker.output()], priority=CHECKED_PRIORITY,
                flags=ofp.OFPFF_CHECK_OVERLAP, command=command, **keys)
            for command in (ofp.OFPFC_DELETE_STRICT, *[ofp.OFPFC_ADD] * 2))
        return [Request(delete), Request(first),
                Request(second, Departure.IDENTICAL_OVERLAP, "OFPFMFC_OVERLAP")]

    def _cookie_filter(self) -> Fields:
        if self.legacy or self.chance(0.7):
            return {}
        # Not 0, for Departure.HIDDEN_ENTRIES.
        return {"cookie": self.rng.choice(COOKIES[1:]),
                "cookie_mask": self.rng.choice((1, 0xf0, (1 << 64) - 1))}

    def _output_filter(self) -> Fields:
        keys = {"out_port": self.ofp.OFPP_NONE if self.legacy
                else self.ofp.OFPP_ANY}
        if self.chance(0.25):
            keys["out_port"] = self.maker.port()
        elif self.profile.group_types and self.chance(0.15):
            keys["out_group"] = self.rng.choice(GROUPS)
        return keys

    def modify(self) -> Request:
        match, priority = self._match()
        command = self.rng.choice((self.ofp.OFPFC_MODIFY,
                                   self.ofp.OFPFC_MODIFY_STRICT))
        keys: Fields = {"cookie": self.rng.choice(COOKIES),
                        **self._cookie_filter()}
        return self._flow_mod(command, match, self._table(), priority=priority,
                              **keys)

    def delete(self) -> Request:
        match, priority = self._match()
        command = self.rng.choice((self.ofp.OFPFC_DELETE,
                                   self.ofp.OFPFC_DELETE_STRICT))
        return self._flow_mod(command, match, self._table(or_all=True),
                              priority=priority, **self._cookie_filter(),
                              **self._output_filter())

    def flow_statistics(self) -> Request:
        match = self._match()[0] if self.chance(0.7) else {}
        keys = {"table_id": self._table(or_all=True), "flags": 0,
                **self._output_filter()}
        if self.legacy:
            match = match_10(match)
        else:
            keys = {"out_group": self.ofp.OFPG_ANY, "cookie": 0,
                    "cookie_mask": 0, **keys, **self._cookie_filter()}
        kind = self.rng.choice((self.parser.OFPFlowStatsRequest,
                                self.parser.OFPAggregateStatsRequest))
        return Request(kind(self.client, match=self.parser.OFPMatch(**match),
                            **keys))

    def packet_out(self) -> Request:
        headers = self.rng.choice(self.packets)
        in_port = self.rng.choice([  # Departure.PACKET_OUT_FROM_NO_RECV
            port for port in self.profile.ports
            if self.port_config.get(port) != "NO_RECV"])
        to_table = self.profile.deep_packet_outs and self.chance(0.4)
        # Departure.IN_PORT_CONTROLLER
        if not self.profile.in_port_output and self.chance(0.6) and (
                self.profile.version == "1.3" or not to_table):
            in_port = self.ofp.OFPP_CONTROLLER
        if not self.profile.deep_packet_outs:
            actions = self.maker.actions(dict(headers))
        elif to_table:
            actions = [self.parser.OFPActionOutput(self.ofp.OFPP_TABLE, 0)]
        else:
            actions = self.maker.actions(dict(headers), sorted(self.groups))
        return Request(self.client.packet_out(
            random_frame(self.rng, headers), actions, in_port))

    def _buckets(self, kind: str, groups: list[int]) -> list[Message]:
        # A switch may pick any bucket of a select group.
        count = 1 if kind in ("SELECT", "INDIRECT") else self.rng.randrange(4)
        watched = [self.rng.choice(self.profile.ports) if kind == "FF"
                   else self.ofp.OFPP_ANY for _ in range(count)]
        if kind == "FF" and self.profile.deep_packet_outs:
            # Departure.DEAD_GROUP_UNCOUNTED: this one never goes down.
            watched.append(self.profile.ports[-1])
        return [self.parser.OFPBucket(
            weight=int(kind == "SELECT"), watch_port=port,
            watch_group=self.ofp.OFPG_ANY,
            actions=self.maker.actions({}, list(groups), in_set=True))
            for port in watched]

    def group_mod(self) -> Request:
        group = self.rng.choice(GROUPS)
        if self.profile.version != "1.2" and self.chance(0.15):
            return self._delete_group(group)
        if group in self.groups and self.chance(0.1):
            return self._loop(group)
        adds = (group not in self.groups) != self.chance(0.1)
        kind = self.rng.choice(self.profile.group_types)
        buckets = self._buckets(kind, [g for g in self.groups if g < group])
        if adds != (group in self.groups):
            self.groups[group] = {
                action.group_id for bucket in buckets
                for action in bucket.actions if hasattr(action, "group_id")}
        return Request(self.parser.OFPGroupMod(
            self.client, self.ofp.OFPGC_ADD if adds else self.ofp.OFPGC_MODIFY,
            getattr(self.ofp, f"OFPGT_{kind}"), group, buckets))

    def users(self, group: int) -> list[int]:
        return [user for user, used in self.groups.items() if group in used]

    def _loop(self, group: int) -> Request:
        top = group
        while self.users(top) and self.chance(0.8):
            top = self.rng.choice(self.users(top))
        bucket = self.parser.OFPBucket(0, self.ofp.OFPP_ANY, self.ofp.OFPG_ANY,
                                       [self.parser.OFPActionGroup(top)])
        return Request(
            self.parser.OFPGroupMod(self.client, self.ofp.OFPGC_MODIFY,
                                    self.ofp.OFPGT_ALL, group, [bucket]),
            Departure.GROUP_LOOP, "OFPGMFC_LOOP")

    def _delete_group(self, group: int) -> Request:
        if self.chance(0.15):
            group = self.ofp.OFPG_ALL
            self.groups.clear()
        message = self.parser.OFPGroupMod(self.client, self.ofp.OFPGC_DELETE,
                                          0, group, [])
        if self.users(group):
            return Request(message, Departure.CHAINED_GROUP_DELETED,
                           "OFPGMFC_CHAINED_GROUP")
        self.groups.pop(group, None)
        return Request(message)

    def silent_delete(self) -> Request | None:
        """One to which Departure.SILENT_REMOVAL applies, if there is any."""
        if self.profile.version == "1.2" and self.profile.group_types:
            return self._delete_group(self.rng.choice(GROUPS))
        if not self.profile.meters:
            return None
        meter = self.rng.choice((*METERS, self.ofp.OFPM_ALL))
        self.meters -= {meter} if meter in METERS else set(METERS)
        return Request(self.parser.OFPMeterMod(
            self.client, self.ofp.OFPMC_DELETE, 0, meter))

    def meter_mod(self) -> Request:
        ofp, meter = self.ofp, self.rng.choice(METERS)
        adds = (meter not in self.meters) != self.chance(0.1)
        if adds:
            self.meters.add(meter)
        flags = self.rng.choice((ofp.OFPMF_KBPS, ofp.OFPMF_PKTPS))
        # Far above our traffic, so that nothing depends on timing.
        band = self.parser.OFPMeterBandDrop(self.rng.choice((50000, 90000)),
                                            self.rng.choice((40000, 80000)))
        return Request(self.parser.OFPMeterMod(
            self.client, ofp.OFPMC_ADD if adds else ofp.OFPMC_MODIFY,
            flags | ofp.OFPMF_BURST | ofp.OFPMF_STATS, meter, [band]))

    def table_mod(self) -> Request:
        """Sets what a miss does: go to the controller, continue, or drop."""
        table = self._table()
        last = table == self.profile.tables - 1
        miss = self.rng.choice((0, 2) if last else (0, 1, 2))
        return Request(self.parser.OFPTableMod(self.client, table, miss))

    def port_mod(self) -> Request:
        """Each subject fills in its own port's address."""
        bits = {name: getattr(self.ofp, f"OFPPC_{name}")
                for name in self.profile.port_config}
        port = self.rng.choice(self.profile.ports[1:3])
        name = self.rng.choice(list(bits)) if self.chance(0.6) else ""
        self.port_config[port] = name
        return Request(self.parser.OFPPortMod(
            self.client, port, "00:00:00:00:00:00", bits.get(name, 0),
            sum(bits.values()), 0))

    def survey(self) -> list[Request]:
        """Requests for all that the switch holds and has counted."""
        ofp, parser, client = self.ofp, self.parser, self.client
        if self.legacy:
            messages = [parser.OFPFlowStatsRequest(
                client, 0, parser.OFPMatch(), 0xff, ofp.OFPP_NONE)]
        else:
            messages = [parser.OFPFlowStatsRequest(client)]
        messages.append(parser.OFPTableStatsRequest(client, 0))
        messages.append(parser.OFPPortDescStatsRequest(client, 0)
                        if self.profile.version == "1.3"
                        else parser.OFPFeaturesRequest(client))
        if self.profile.port_counters:
            messages += [parser.OFPPortStatsRequest(client, flags=0,
                                                    port_no=port)
                         for port in self.profile.ports]
        if self.profile.group_types:
            messages += [parser.OFPGroupDescStatsRequest(client),
                         parser.OFPGroupStatsRequest(client,
                                                     group_id=ofp.OFPG_ALL)]
        if self.profile.meters:
            messages += [parser.OFPMeterConfigStatsRequest(client),
                         parser.OFPMeterStatsRequest(client)]
        return [Request(message) for message in messages]
