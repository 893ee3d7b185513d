pkg_check_modules(sqlite REQUIRED IMPORTED_TARGET sqlite3)
halvisor_module(core_flow PkgConfig::sqlite PkgConfig::xxhash)
