# A program fuzz_NAME for each of targets/NAME.c. With HALVISOR_FUZZ libFuzzer
# drives it, and otherwise replay.c.
set(unit ${PROJECT_SOURCE_DIR}/tests/unit/support)
file(GLOB sources CONFIGURE_DEPENDS support/*.c)
add_library(fuzz_support STATIC ${sources} ${unit}/generate.c ${unit}/model.c
            ${unit}/model_forward.c ${unit}/random.c)
target_include_directories(fuzz_support BEFORE PUBLIC support)
target_link_libraries(fuzz_support PUBLIC config test_codec)
if(HALVISOR_FUZZ)
  target_link_options(fuzz_support PUBLIC -fsanitize=fuzzer)
else()
  target_sources(fuzz_support PRIVATE replay.c)
endif()

function(fuzz_target name)
  add_executable(fuzz_${name} targets/${name}.c)
  target_link_libraries(fuzz_${name} PRIVATE fuzz_support ${ARGN})
endfunction()

# Where a target defines one of the product's functions, the linker takes that.
set(own_first -Wl,--allow-multiple-definition)

# See support/files.h.
set(only_file -Wl,--wrap=read_path,--wrap=note_file,-u,only_file_write)

fuzz_target(cmts backends_docsis ${own_first})
fuzz_target(config proxy ${only_file})
fuzz_target(dhcp backends_docsis)
fuzz_target(netconf proxy_netconf)
fuzz_target(openflow)
fuzz_target(packet backends_linux)
fuzz_target(text)
fuzz_target(store proxy_vswitch proxy_cluster)

file(GLOB sources CONFIGURE_DEPENDS site/*.c)
add_library(fuzz_site OBJECT ${sources})
target_link_libraries(fuzz_site PUBLIC fuzz_support proxy ${only_file} ${own_first})
fuzz_target(stack fuzz_site)
fuzz_target(manage fuzz_site proxy_manage proxy_cluster)
