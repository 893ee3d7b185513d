if(HALVISOR_AGENT_ONLY)
  return()
endif()

pkg_check_modules(netconf REQUIRED IMPORTED_TARGET libnetconf2<2.1 libyang
                  libssh)
halvisor_module(proxy_manage PkgConfig::netconf)

# libssh has an old buffer_free() of its own, which this hides.
target_compile_definitions(proxy_netconf PRIVATE LIBSSH_LEGACY_0_4)

add_executable(halvisor-netconf main.c)
target_link_libraries(halvisor-netconf PRIVATE proxy_netconf)

# Each YANG module becomes a list of bytes, for schema.c to include.
find_path(HALVISOR_IETF_YANG ietf-netconf@2011-06-01.yang REQUIRED
          PATHS /usr/share/yuma/modules/ietf
          DOC "A folder with the IETF's modules, as libyuma-base has")
foreach(file ${HALVISOR_IETF_YANG}/ietf-netconf@2011-06-01.yang
             ${HALVISOR_IETF_YANG}/ietf-netconf-monitoring@2010-10-04.yang
             ${PROJECT_SOURCE_DIR}/config/yang/of-config.yang
             ${PROJECT_SOURCE_DIR}/config/yang/halvisor.yang)
  string(REGEX REPLACE ".*/([a-z-]+)[@.][^/]*$" "\\1" name ${file})
  file(READ ${file} bytes HEX)
  string(REGEX REPLACE "(..)" "0x\\1," bytes "${bytes}")
  file(CONFIGURE OUTPUT ${name}.inc CONTENT "${bytes}0")
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${file})
endforeach()
target_include_directories(proxy_netconf PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
