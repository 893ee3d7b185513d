halvisor_module(core_openflow core_store config)
target_compile_definitions(proxy_vswitch
                           PUBLIC HALVISOR_VERSION="${PROJECT_VERSION}")
