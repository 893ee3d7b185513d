"""Random actions that are consistent with what is known of the packet."""

from random import Random
from typing import Any

from rig.client import Client, Message
from rig.differential.packets import (
    IPV4, IPV6, MPLS_TYPE, VALUES, VLAN_PRESENT, Fields, implied, is_tagged)
from rig.differential.profile import Profile


class ActionMaker:
    def __init__(self, rng: Random, profile: Profile, client: Client) -> None:
        self.rng = rng
        self.profile = profile
        self.ofp = client.ofp
        self.parser = client.parser

    def port(self, to_controller: bool = True) -> int:
        if self.rng.random() < 0.65:
            return self.rng.choice(self.profile.ports)
        names = ["FLOOD", "ALL", *["CONTROLLER"] * 3 * to_controller,
                 *["IN_PORT"] * 2 * self.profile.in_port_output]
        return int(getattr(self.ofp, f"OFPP_{self.rng.choice(names)}"))

    def output(self, late: bool = False) -> Message:
        port = self.port(self.profile.late_packet_ins or not late)
        whole = port == self.ofp.OFPP_CONTROLLER
        return self.parser.OFPActionOutput(port, 0xffff if whole else 0)

    def actions(self, known: Fields, groups: list[int] | None = None,
                in_set: bool = False) -> list[Message]:
        """Updates 'known' to what holds afterwards, and uses up 'groups'.

        With 'in_set', they suit an action set or a bucket: they are in the
        order in which those run, and none comes twice.
        """
        actions = []
        late = in_set
        for _ in range(1 if in_set else self.rng.choice((1, 1, 1, 2, 3))):
            for _ in range(self.rng.choice((0, 1) if in_set else (0, 1, 2))):
                actions += self.rewrite(known)
                late = True
            if groups and self.rng.random() < 0.25:
                # Departure.GROUP_NAMED_TWICE
                group = groups.pop(self.rng.randrange(len(groups)))
                actions.append(self.parser.OFPActionGroup(group))
            elif self.rng.random() < 0.85:
                actions.append(self.output(late))
        return actions

    def rewrite(self, known: Fields) -> list[Message]:
        if self.profile.version == "1.0":
            return [self._rewrite_10()]
        eth_type = known.get("eth_type")
        kinds = ["set_field"] * 4 + ["set_queue"]
        if is_tagged(known):
            kinds += ["pop_vlan"] * 2
        if known.get("vlan_vid") == 0 or (
                self.profile.stacked_vlans
                and "pushed" not in known):  # Departure.THREE_VLAN_TAGS
            kinds += ["push_vlan"]
        if eth_type in (IPV4, IPV6):
            kinds += ["set_nw_ttl", "dec_nw_ttl"]
        if eth_type == IPV4:
            kinds += ["push_mpls"]
        if eth_type == MPLS_TYPE:
            kinds += ["pop_mpls", "set_mpls_ttl", "dec_mpls_ttl"]
        kind = self.rng.choice([k for k in kinds if k in self.profile.actions])
        return self._action(kind, known)

    def _action(self, kind: str, known: Fields) -> list[Message]:
        parser = self.parser
        if kind == "set_field":
            names = implied(known) + ["vlan_vid"] * is_tagged(known)
            return [self._set_field(self.rng.choice(
                [name for name in names if name in self.profile.settable]))]
        if kind == "push_vlan":
            known.update(vlan_vid=VLAN_PRESENT, pushed=True)
            # The last is for Departure.PUSHED_VLAN_PRIORITY.
            return [parser.OFPActionPushVlan(0x8100),
                    self._set_field("vlan_vid"), self._set_field("vlan_pcp")]
        if kind == "pop_vlan":
            del known["vlan_vid"]
            return [parser.OFPActionPopVlan()]
        if kind == "push_mpls":
            known.pop("ip_proto", None)
            known["eth_type"] = MPLS_TYPE
            return [parser.OFPActionPushMpls(MPLS_TYPE)]
        if kind == "pop_mpls":
            known["eth_type"] = IPV4
            return [parser.OFPActionPopMpls(IPV4)]
        return [{"set_queue": parser.OFPActionSetQueue(0),
                 "set_nw_ttl": parser.OFPActionSetNwTtl(9),
                 "dec_nw_ttl": parser.OFPActionDecNwTtl(),
                 "set_mpls_ttl": parser.OFPActionSetMplsTtl(9),
                 "dec_mpls_ttl": parser.OFPActionDecMplsTtl()}[kind]]

    def _value(self, name: str) -> Any:
        if name == "vlan_vid":
            return VLAN_PRESENT | self.rng.choice(self.profile.vlans or (1,))
        return self.rng.choice(VALUES[name])

    def _set_field(self, name: str) -> Message:
        return self.parser.OFPActionSetField(**{name: self._value(name)})

    def _rewrite_10(self) -> Message:
        """These need nothing of the match, and do what the packet allows."""
        parser, value = self.parser, self._value
        choices = {
            "eth_src": parser.OFPActionSetDlSrc(value("eth_src")),
            "eth_dst": parser.OFPActionSetDlDst(value("eth_dst")),
            "vlan_vid": parser.OFPActionVlanVid(value("vlan_vid") & 0xfff),
            "vlan_pcp": parser.OFPActionVlanPcp(value("vlan_pcp")),
            "ip_dscp": parser.OFPActionSetNwTos(value("ip_dscp") << 2),
            "ipv4_src": parser.OFPActionSetNwSrc(value("ipv4_src")),
            "ipv4_dst": parser.OFPActionSetNwDst(value("ipv4_dst")),
            "tcp_src": parser.OFPActionSetTpSrc(value("tcp_src")),
            "tcp_dst": parser.OFPActionSetTpDst(value("tcp_dst")),
            "pop_vlan": parser.OFPActionStripVlan(),
            "set_queue": parser.OFPActionEnqueue(
                self.rng.choice(self.profile.ports), 0)}
        allowed = self.profile.settable | self.profile.actions
        return self.rng.choice([action for name, action in choices.items()
                                if name in allowed])
