pkg_check_modules(netsnmp REQUIRED IMPORTED_TARGET netsnmp)
halvisor_module(config PkgConfig::netsnmp)
