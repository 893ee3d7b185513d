halvisor_module(PkgConfig::uv PkgConfig::xxhash)
