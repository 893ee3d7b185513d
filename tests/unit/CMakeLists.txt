pkg_check_modules(criterion REQUIRED IMPORTED_TARGET criterion)

# Test doubles that several modules share.
file(GLOB support_sources CONFIGURE_DEPENDS support/*.c)
add_library(test_support STATIC ${support_sources})
target_link_libraries(test_support PUBLIC core_flow PkgConfig::criterion)

# One program for each module, from the folder here that mirrors it. A file
# options.cmake there may add to what the program is built with.
get_property(modules GLOBAL PROPERTY HALVISOR_MODULES)
foreach(folder ${modules})
  string(REPLACE "/" "_" name ${folder})
  file(GLOB sources CONFIGURE_DEPENDS ${folder}/*.c)
  if(sources)
    add_executable(test_${name} ${sources})
    target_compile_options(test_${name} PRIVATE -Wno-missing-prototypes)
    target_link_libraries(test_${name} PRIVATE ${name} test_support)
    add_test(NAME ${name} COMMAND test_${name})
    include(${folder}/options.cmake OPTIONAL)
  endif()
endforeach()

# The slice layer is also tested on the layer that flattens it.
target_link_libraries(test_slicing PRIVATE translators_pipeline)

# The access layer is also tested with switches behind its tails.
target_link_libraries(test_translators_access PRIVATE translators_oui)
