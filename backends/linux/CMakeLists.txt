pkg_check_modules(mnl REQUIRED IMPORTED_TARGET GLOBAL libmnl)
halvisor_module(config PkgConfig::mnl)
