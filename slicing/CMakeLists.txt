halvisor_module(core_flow core_store config PkgConfig::openssl)
