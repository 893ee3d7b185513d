# Settings for cpack. install.cmake sets the variables.
set(HALVISOR_MAINTAINER "Local build <>" CACHE STRING
    "The maintainer of the .deb, as NAME <ADDRESS>")

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_NAME ${main})
set(CPACK_PACKAGE_CONTACT "${HALVISOR_MAINTAINER}")
set(CPACK_STRIP_FILES ON)
set(CPACK_VERBATIM_VARIABLES ON)
set(CPACK_PRE_BUILD_SCRIPTS ${CMAKE_CURRENT_LIST_DIR}/deb_policy.cmake)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION net)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS
    "libxml2, systemd | systemd-standalone-sysusers | systemd-sysusers")
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "bash-completion, openvswitch-common")
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)

if(HALVISOR_AGENT_ONLY)
  set(CPACK_DEBIAN_PACKAGE_CONFLICTS halvisor)
  set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "OpenFlow switch on a device's own ports")
  set(CPACK_PACKAGE_DESCRIPTION
      "Makes a Linux device an OpenFlow 1.0, 1.2 and 1.3 switch that tenants can
share, with drivers that put rules in hardware.")
else()
  set(CPACK_DEBIAN_PACKAGE_PROVIDES halvisor-agent)
  set(CPACK_DEBIAN_PACKAGE_CONFLICTS halvisor-agent)
  set(CPACK_DEBIAN_PACKAGE_REPLACES halvisor-agent)
  set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "OpenFlow proxy and hypervisor")
  set(CPACK_PACKAGE_DESCRIPTION
      "Shows each OpenFlow controller switches of its own: a slice of a shared
switch, a GEPON or DOCSIS plant, or a ROADM. Packets stay on the hardware.
The package also has the NETCONF server, and the agent that makes a Linux
device an OpenFlow switch.")
endif()

set(debian ${PROJECT_BINARY_DIR}/debian)
set(version ${PROJECT_VERSION})
set(maintainer "${HALVISOR_MAINTAINER}")
string(TIMESTAMP mail_date "%a, %d %b %Y %H:%M:%S +0000" UTC)
list(TRANSFORM services APPEND .service OUTPUT_VARIABLE units)
list(TRANSFORM daemons REPLACE ".+" "/etc/\\0/\\0.json\n" OUTPUT_VARIABLE conffiles)
list(JOIN units " " units)
list(JOIN daemons " " daemon_names)
file(WRITE ${debian}/conffiles ${conffiles})
foreach(file postinst prerm postrm changelog copyright)
  configure_file(${packaging}/debian/${file} ${debian}/${file} @ONLY)
endforeach()
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${debian}/conffiles ${debian}/postinst
    ${debian}/prerm ${debian}/postrm)
set(CPACK_HALVISOR_DEBIAN ${debian})

include(CPack)
