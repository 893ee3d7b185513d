halvisor_module(backends_linux backends_netfpga backends_nxp translators_offload
                ${CMAKE_DL_LIBS})
