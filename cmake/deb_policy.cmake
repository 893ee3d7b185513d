# cpack runs this on the installed tree, for what only Debian asks.
if(NOT CPACK_GENERATOR STREQUAL "DEB")
  return()
endif()
set(root ${CPACK_TEMPORARY_DIRECTORY})
set(share ${root}/usr/share)
set(doc ${share}/doc/${CPACK_PACKAGE_NAME})

file(COPY ${CPACK_HALVISOR_DEBIAN}/changelog ${CPACK_HALVISOR_DEBIAN}/copyright
     DESTINATION ${doc})
if(EXISTS ${doc}/NOTICE)
  file(READ ${doc}/NOTICE notice)
  file(APPEND ${doc}/copyright "\n${notice}")
endif()
file(REMOVE ${doc}/LICENSE ${doc}/NOTICE)
file(RENAME ${share}/zsh/site-functions ${share}/zsh/vendor-completions)

file(GLOB pages ${share}/man/*/*)
execute_process(COMMAND gzip -9n ${pages} ${doc}/changelog
                COMMAND_ERROR_IS_FATAL ANY)

# Whatever the builder's umask.
execute_process(COMMAND chmod -R u=rwX,go=rX ${root} COMMAND_ERROR_IS_FATAL ANY)
