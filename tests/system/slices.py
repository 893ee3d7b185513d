"""What the tests of slices share: frames, configurations and an oracle."""

import struct
from ipaddress import ip_address, ip_network

from rig.address import Address

IPV4, ARP, TAG = 0x0800, 0x0806, 0x8100


def frame(*vlans, dst="10.0.0.2", src="10.0.0.1", port=7, arp=False):
    """UDP or ARP, under VLAN tags that are given from the outside in."""
    head = bytes.fromhex("020000000002" "020000000001")
    head += b"".join(struct.pack("!HH", TAG, vlan) for vlan in vlans)
    source, target = ip_address(src).packed, ip_address(dst).packed
    if arp:
        body = struct.pack("!HHHBBH6s4s6s4s", ARP, 1, IPV4, 6, 4, 1,
                           head[6:12], source, b"", target)
    else:
        body = struct.pack("!HBBHIBBH4s4sHHHH", IPV4, 0x45, 0, 46, 0, 64, 17, 0,
                           source, target, 9, port, 26, 0)
    return head + body.ljust(48, b"\0")


def headers(data, tags):
    """What a switch that parses so many tags sees, under a flowspace's keys."""
    fields = {"vlan": "none"}
    at = 12
    while (kind := int.from_bytes(data[at:at + 2], "big")) == TAG \
            and at < 12 + 4 * tags:
        if at == 12:
            fields["vlan"] = str(int.from_bytes(data[14:16], "big") & 0xfff)
        at += 4
    if kind in (IPV4, ARP):
        at += 2 + (16 if kind == IPV4 else 24)
        fields["ipv4_dst"] = ip_address(data[at:at + 4])
    return fields


def holds(entry, port, data, tags):
    """Whether a flowspace entry has a frame. Its lists have no ranges."""
    fields = {"ports": str(port), **headers(data, tags)}

    def has(key, item):
        if key == "ipv4_dst":
            return key in fields and fields[key] in ip_network(item)
        return fields[key] == item

    return all(any(has(key, item) for item in items.split(","))
               for key, items in entry.items())


def configure(device, **slices):
    """A configuration and the address of each slice.

    A slice is its flowspace, or a dict with that and its other keys.
    """
    config = {"backends": {"device": device.backend()}, "slices": {}}
    addresses = {}
    for dpid, (name, keys) in enumerate(slices.items(), 0xa1):
        keys = {"flowspace": keys} if isinstance(keys, list) else dict(keys)
        addresses[name] = Address.free()
        switch = {"backend": "device", "dpid": dpid,
                  "listen": addresses[name].passive}
        for key in {"flowspace", "tag"} & set(keys):
            switch[key] = keys.pop(key)
        config["slices"][name] = {"switches": [switch], **keys}
    return config, addresses
