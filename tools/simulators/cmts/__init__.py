"""A Cisco CMTS, as far as public documents describe one.

    cmts = Cmts()
    cmts.agent.start()
    server = SshServer(cmts.ios)
    cmts.set_state("a4:a2:4a:00:00:01", ONLINE)

Run as a program, it also forwards frames between real interfaces.
"""

from simulators.cmts.device import OFFLINE, ONLINE, RANGING, Cmts
from simulators.cmts.ios import Fault, Ios, dotted
from simulators.cmts.servers import Server, SshServer, TelnetServer

__all__ = ["Cmts", "Fault", "Ios", "OFFLINE", "ONLINE", "RANGING", "Server",
           "SshServer", "TelnetServer", "dotted"]
