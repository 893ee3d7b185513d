halvisor_module(core_openflow config)
target_compile_definitions(proxy_vswitch
                           PUBLIC HALVISOR_VERSION="${PROJECT_VERSION}")
