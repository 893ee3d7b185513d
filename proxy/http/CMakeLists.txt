pkg_check_modules(microhttpd REQUIRED IMPORTED_TARGET libmicrohttpd)
halvisor_module(proxy_manage PkgConfig::microhttpd PkgConfig::openssl)

# Each part of the page becomes a list of bytes, for page.c to include.
foreach(part html css js)
  file(READ page.${part} bytes HEX)
  string(REGEX REPLACE "(..)" "0x\\1," bytes "${bytes}")
  file(CONFIGURE OUTPUT page_${part}.inc CONTENT "${bytes}")
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS page.${part})
endforeach()
target_include_directories(proxy_http PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
