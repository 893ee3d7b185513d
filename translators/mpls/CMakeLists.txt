halvisor_module(core_flow PkgConfig::xxhash)
