# The chips' models, which the demos need as well as the tests.
file(GLOB model_sources CONFIGURE_DEPENDS card*.c seville*.c)
add_library(chip_models STATIC ${model_sources})
target_link_libraries(chip_models PUBLIC core_base PkgConfig::mnl)

add_executable(chip-simulator main.c)
target_link_libraries(chip-simulator PRIVATE chip_models)

# It is also loaded into programs that have no sanitizer, such as tc.
add_library(chip-preload MODULE interpose.c preload.c)
target_compile_options(chip-preload PRIVATE -fno-sanitize=all)
target_link_options(chip-preload PRIVATE -fno-sanitize=all)
set_target_properties(chip-preload PROPERTIES
                      LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
