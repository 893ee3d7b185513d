halvisor_module(core_openflow PkgConfig::jansson)
