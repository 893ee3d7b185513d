"""An SNMP v2c and v3 agent for simulators.

    mib = Mib()
    mib.put(oid("1.3.6.1.2.1.1.1.0"), "a device")
    agent = Agent(mib, User("me", "sha", "password", "aes", "password"))
    agent.start()

It shares no code with net-snmp, and is quick enough for tables of thousands of
rows. The system tests check it against net-snmp's own tools.
"""

from simulators.snmp.agent import Agent
from simulators.snmp.ber import (Counter32, Counter64, Gauge32, IpAddress, Oid,
                                 TimeTicks, Value, oid)
from simulators.snmp.mib import Commit, Mib, Refusal, Status
from simulators.snmp.usm import User

__all__ = ["Agent", "Commit", "Counter32", "Counter64", "Gauge32", "IpAddress",
           "Mib", "Oid", "Refusal", "Status", "TimeTicks", "User", "Value",
           "oid"]
