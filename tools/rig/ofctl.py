"""ovs-ofctl, pointed at a bridge or at one of halvisor's virtual switches."""

from rig.process import run


def protocol_names(*versions: str) -> str:
    return ",".join("OpenFlow" + v.replace(".", "") for v in versions)


class Ofctl:
    def __init__(self, target: str, version: str = "1.3") -> None:
        self.target = target
        self.version = version

    def __call__(self, command: str, *arguments: object,
                 stdin: str = "") -> str:
        """Runs any command. An OpenFlow error raises CommandError."""
        # Standard formats only: no Nicira extensions are negotiated.
        flow_format = {"1.0": "OpenFlow10-table_id"}.get(self.version, "OXM")
        return run("ovs-ofctl", "-O", protocol_names(self.version),
                   "-F", flow_format, "--no-names", command, self.target,
                   *arguments, stdin=stdin)

    def add_flows(self, *flows: str) -> None:
        """Returns once they are in force."""
        self("add-flows", "-", stdin="\n".join(flows))

    def flows(self, selector: str = "", counters: bool = False) -> list[str]:
        """The rules as text, sorted."""
        text = self("dump-flows", "--stats" if counters else "--no-stats",
                    selector)
        return sorted(line.strip() for line in text.splitlines()
                      if "actions=" in line)

    def groups(self) -> list[str]:
        return sorted(line.strip() for line in self("dump-groups").splitlines()
                      if "group_id=" in line)
