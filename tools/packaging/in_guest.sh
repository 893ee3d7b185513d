#!/bin/sh
# For tools/packaging/check: the units under systemd, in a throwaway machine.
exec >/dev/ttyS0 2>&1
trap 'journalctl --no-pager -u "halvisor*"' EXIT
set -eux
file=/etc/halvisor/halvisor.json
agent_file=/etc/halvisor-agent/halvisor-agent.json

eventually() {
    for _ in $(seq 60); do
        if "$@"; then
            return
        fi
        sleep 1
    done
    return 1
}

# shellcheck disable=SC2016
greets() {
    bash -c 'read -r line </dev/tcp/127.0.0.1/830 && echo "$line"' | grep SSH-2
}

has_port() {
    halvisor -c $file show ports edge | grep -w veth0
}

echo 127.0.0.1 localhost >/etc/hosts
/busybox insmod /veth.ko
/busybox ip link add type veth
systemctl is-enabled halvisor
systemctl start halvisor
halvisor -c $file show status

# Each of these takes a capability: low ports, and a packet socket.
cat >$file <<END
{
  "listen": "ptcp:653",
  "http": { "listen": "ptcp:80" },
  "netconf": { "users": {} },
  "backends": {
    "edge": { "type": "openflow", "dpid": 1 },
    "roadm": { "type": "adva",
               "snmp": { "host": "localhost", "community": "c", "traps": {} } },
  },
}
END
cat >$agent_file <<END
{
  "backends": {
    "box": { "type": "linux", "ports": [{ "port": 1, "interface": "veth0" }] },
  },
  "slices": {
    "all": { "controllers": "tcp:localhost:653",
             "switches": [{ "backend": "box", "dpid": 1 }] },
  },
}
END
systemctl restart halvisor
systemctl start halvisor-agent halvisor-netconf
eventually has_port
eventually greets
bash -c 'exec 3<>/dev/tcp/127.0.0.1/80
         printf "GET /metrics HTTP/1.0\r\nHost: localhost\r\n\r\n" >&3
         cat <&3' | grep '^process_resident_memory_bytes [1-9]'
grep ':00A2 ' /proc/net/udp
systemctl reload halvisor halvisor-agent halvisor-netconf

halvisor -c $file slice add red '{}'
systemctl restart halvisor
halvisor -c $file show slices | grep red

echo broken >$file
if systemctl reload halvisor; then
    exit 1
fi

for unit in halvisor halvisor-agent halvisor-netconf; do
    pid=$(systemctl show --value -p MainPID $unit)
    grep -E '^Uid:\s+[1-9]' "/proc/$pid/status"
    [ "$(systemctl show --value -p NRestarts $unit)" = 0 ]
done
set +x
echo the units work
