halvisor_module(backends_agent translators_offload)

add_executable(halvisor-driver-check main.c)
target_link_libraries(halvisor-driver-check PRIVATE
                      backends_conformance backends_netfpga backends_nxp)
