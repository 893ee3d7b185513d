# Drives the SNMP client, for its system tests.
add_executable(snmp-probe main.c)
target_link_libraries(snmp-probe PRIVATE backends_snmp)
