pkg_check_modules(mnl REQUIRED IMPORTED_TARGET GLOBAL libmnl)
halvisor_module(backends_kit core_base PkgConfig::mnl)
