pkg_check_modules(ssh REQUIRED IMPORTED_TARGET libssh)
halvisor_module(backends_headend backends_snmp backends_openflow translators_oui
                PkgConfig::ssh)
