# halvisor-agent is halvisor's command line with fewer kinds of backend.
add_executable(halvisor-agent ../command/main.c)
set_target_properties(halvisor-agent PROPERTIES HALVISOR_AGENT ON)
target_compile_definitions(halvisor-agent PRIVATE HALVISOR_AGENT)
target_link_libraries(halvisor-agent PRIVATE proxy_command)
