halvisor_module(core_flow config PkgConfig::openssl)
