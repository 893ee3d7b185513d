# Opens and closes a backend behind a standby, for the system tests of roles.
add_executable(role-probe main.c)
target_link_libraries(role-probe PRIVATE backends_openflow)
