# A project of its own, for tests/system/test_big_endian.py to cross-compile.
cmake_minimum_required(VERSION 3.20)
set(CMAKE_SYSTEM_NAME Linux)
set(CMAKE_C_COMPILER powerpc-linux-gnu-gcc)
project(big_endian LANGUAGES C)

get_filename_component(root ../../.. ABSOLUTE)
include_directories(.. ${root})
add_compile_definitions(_GNU_SOURCE)

# The headers of libuv, jansson and xxHash are the same on every target.
add_compile_options(-std=gnu17 -O1 -Wall -Werror -ffunction-sections
                    -idirafter /usr/include)
add_link_options(-static -Wl,--gc-sections)

function(find_sources variable)
  list(TRANSFORM ARGN PREPEND ${root}/)
  file(GLOB found CONFIGURE_DEPENDS ${ARGN})
  list(FILTER found EXCLUDE REGEX
       "/(timer|address|chore|connection|endpoint[a-z_]*|socket|stream|tls)\\.c$")
  set(${variable} ${found} PARENT_SCOPE)
endfunction()

find_sources(library
  core/base/*.c core/flow/*.c core/openflow/*.c
  backends/linux/finish.c backends/linux/forward.c backends/linux/lookup.c
  backends/linux/policer.c backends/linux/softswitch.c
  backends/kit/kit.c backends/nxp/filter.c backends/nxp/request.c
  backends/netfpga/action.c backends/netfpga/hash.c backends/netfpga/key.c
  backends/netfpga/row.c tests/chips/written.c
  tests/codec/describe.c tests/codec/samples.c tests/codec/transcode.c
  tests/unit/support/generate.c tests/unit/support/model*.c
  tests/unit/support/random.c)
add_library(portable STATIC ../libraries.c ${library})
link_libraries(portable)

find_sources(tests
  tests/unit/core/flow/*.c tests/unit/core/openflow/codec_*.c
  tests/unit/backends/linux/*.c tests/unit/backends/*/encoding.c)
add_executable(unit_tests ../runner.c ${tests})
target_compile_options(unit_tests PRIVATE -Wno-unused)

add_executable(transcode ${root}/tests/codec/main.c)
