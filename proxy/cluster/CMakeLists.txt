pkg_check_modules(curl REQUIRED IMPORTED_TARGET libcurl)
halvisor_module(proxy PkgConfig::curl)
