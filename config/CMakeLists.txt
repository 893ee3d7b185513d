pkg_check_modules(xml REQUIRED IMPORTED_TARGET libxml-2.0)
halvisor_module(core_openflow PkgConfig::jansson PkgConfig::xml
                ${CMAKE_DL_LIBS})
