"""transfer.py send|receive ADDRESS: a stream, and then three datagrams."""

import hashlib
import os
import re
import socket
import sys

UDP_SEGMENT = 103
DATA = hashlib.shake_128().digest(2_000_000)
DATAGRAMS = [DATA[:1000], DATA[1000:2000], DATA[2000:2501]]

role, host = sys.argv[1:]
address = host, 5000
family = socket.AF_INET6 if ":" in host else socket.AF_INET
socket.setdefaulttimeout(60)
udp = socket.socket(family, socket.SOCK_DGRAM)

if role == "receive":
    udp.bind(address)
    listener = socket.create_server(address, family=family)
    print("ready", flush=True)
    assert listener.accept()[0].makefile("rb").read() == DATA
    assert [udp.recv(9999) for _ in DATAGRAMS] == DATAGRAMS
    print("intact")
    sys.exit()

with socket.create_connection(address) as stream:
    stream.sendall(DATA)
    stream.shutdown(socket.SHUT_WR)
    stream.recv(1)

# Older kernels give glued datagrams to no packet socket.
if [int(part) for part in re.findall(r"\d+", os.uname().release)] >= [6, 2]:
    udp.setsockopt(socket.SOL_UDP, UDP_SEGMENT, len(DATAGRAMS[0]))
    udp.sendto(b"".join(DATAGRAMS), address)
else:
    for datagram in DATAGRAMS:
        udp.sendto(datagram, address)
