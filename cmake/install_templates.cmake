# Runs at install time: fills in and installs the units, the first
# configurations and the man pages. install.cmake sets its variables.
cmake_policy(VERSION 3.20)
include(${CMAKE_CURRENT_LIST_DIR}/man.cmake)
set(packaging ${source}/tools/packaging)

get_filename_component(prefix "${CMAKE_INSTALL_PREFIX}/" ABSOLUTE)
if(prefix STREQUAL "/usr" AND NOT IS_ABSOLUTE ${etc})
  set(etc /${etc})
endif()
foreach(folder bin etc man data doc)
  cmake_path(ABSOLUTE_PATH ${folder} BASE_DIRECTORY ${prefix})
endforeach()
cmake_path(APPEND prefix lib/systemd/system OUTPUT_VARIABLE units)
string(TIMESTAMP date %Y-%m-%d UTC)
file(READ ${packaging}/confinement.conf confinement)

# Two installs may run at once, and one may be root's.
string(RANDOM LENGTH 16 suffix)
set(scratch ${build}/install-${suffix})

macro(install_template name destination)
  configure_file(${packaging}/${name} ${scratch}/${name} @ONLY)
  file(INSTALL ${scratch}/${name} TYPE FILE DESTINATION ${destination})
endmacro()

foreach(service ${services})
  install_template(${service}.service ${units})
endforeach()

foreach(daemon ${daemons})
  set(folder "$ENV{DESTDIR}${etc}/${daemon}")
  if(EXISTS ${folder}/${daemon}.json)
    message(STATUS "Keeping: ${folder}/${daemon}.json")
    continue()
  endif()
  install_template(${daemon}.json ${etc}/${daemon})

  # They are the operator's now, and not to be removed with the rest.
  list(POP_BACK CMAKE_INSTALL_MANIFEST_FILES)

  # A file without "state_dir" then has the one folder that its unit may write.
  if(NOT EXISTS ${folder}/state AND NOT IS_SYMLINK ${folder}/state)
    file(CREATE_LINK /var/lib/${daemon} ${folder}/state SYMBOLIC)
  endif()
endforeach()

foreach(program ${programs})
  foreach(section Commands Verbs Options)
    if(can_run)
      man_from_help(${build}/${program} ${section} ${section})
    else()
      set(${section} "See the output of --help.")
    endif()
  endforeach()
  install_template(${program}.8 ${man}/man8)
endforeach()
man_from_schema(${source}/config/halvisor.schema.json keys)
install_template(halvisor.json.5 ${man}/man5)

file(REMOVE_RECURSE ${scratch})
