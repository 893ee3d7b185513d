# "cmake --install", and the .deb that "cpack" makes of it.
include(GNUInstallDirs)
set(packaging ${PROJECT_SOURCE_DIR}/tools/packaging)

# A daemon has a user, a configuration and a state folder of its own name.
if(HALVISOR_AGENT_ONLY)
  set(daemons halvisor-agent)
  set(services ${daemons})
else()
  set(daemons halvisor halvisor-agent)
  set(services ${daemons} halvisor-netconf)
endif()
list(GET daemons 0 main)
set(programs ${services} halvisor-driver-check)
set(data_dir ${CMAKE_INSTALL_DATADIR}/halvisor)
set(doc_dir ${CMAKE_INSTALL_DATAROOTDIR}/doc/${main})

install(TARGETS ${programs})
install(FILES include/halvisor/driver.h
        DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/halvisor)
install(FILES config/halvisor.schema.json DESTINATION ${data_dir})
install(DIRECTORY config/yang DESTINATION ${data_dir})
install(DIRECTORY docs/ DESTINATION ${doc_dir})
install(FILES LICENSE DESTINATION ${doc_dir})
if(NOT HALVISOR_AGENT_ONLY)
  install(FILES ${packaging}/NOTICE DESTINATION ${doc_dir})
endif()
install(DIRECTORY config/examples DESTINATION ${doc_dir}
        FILES_MATCHING PATTERN *.json PATTERN *.xml PATTERN state EXCLUDE)
install(FILES examples/driver/Makefile examples/driver/example.c
        DESTINATION ${doc_dir}/examples/driver)
foreach(daemon ${daemons})
  install(FILES ${packaging}/${daemon}.sysusers
          DESTINATION lib/sysusers.d RENAME ${daemon}.conf)
  install(FILES ${packaging}/completion.bash RENAME ${daemon}
          DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
endforeach()
install(FILES ${packaging}/completion.zsh RENAME _halvisor
        DESTINATION ${CMAKE_INSTALL_DATADIR}/zsh/site-functions)

# Some files name the prefix, which --prefix and cpack choose only later.
install(CODE "
  set(source [[${PROJECT_SOURCE_DIR}]])
  set(build [[${PROJECT_BINARY_DIR}]])
  set(version [[${PROJECT_VERSION}]])
  set(can_run [[$<NOT:$<BOOL:${CMAKE_CROSSCOMPILING}>>]])
  set(daemons [[${daemons}]])
  set(services [[${services}]])
  set(programs [[${programs}]])
  set(bin [[${CMAKE_INSTALL_BINDIR}]])
  set(etc [[${CMAKE_INSTALL_SYSCONFDIR}]])
  set(man [[${CMAKE_INSTALL_MANDIR}]])
  set(data [[${data_dir}]])
  set(doc [[${doc_dir}]])
  include([[${CMAKE_CURRENT_LIST_DIR}/install_templates.cmake]])")

include(${CMAKE_CURRENT_LIST_DIR}/deb.cmake)
