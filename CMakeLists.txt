cmake_minimum_required(VERSION 3.20)
project(halvisor VERSION 0.1.0 LANGUAGES C)

option(HALVISOR_TESTS "Build the unit tests" OFF)
option(HALVISOR_SANITIZE "Build with ASan and UBSan" OFF)
option(HALVISOR_FUZZ "Build tests/fuzz with libFuzzer, which needs clang" OFF)
option(HALVISOR_WERROR "Treat warnings as errors" OFF)
option(HALVISOR_AGENT_ONLY "Build just halvisor-agent, which needs less" OFF)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE RelWithDebInfo CACHE STRING "Build type" FORCE)
endif()
# No NDEBUG: a broken invariant must stop the proxy before it reaches a device.
set(CMAKE_C_FLAGS_RELWITHDEBINFO "-O2 -g")
set(CMAKE_C_FLAGS_RELEASE "-O2")
set(CMAKE_C_STANDARD 17)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

add_compile_definitions(_GNU_SOURCE)
add_compile_options(-Wall -Wextra -Wno-unused-parameter -Wshadow -Wvla
                    -Wstrict-prototypes -Wmissing-prototypes -Wformat=2
                    -fstack-protector-strong)
if(HALVISOR_WERROR)
  add_compile_options(-Werror)
endif()
add_link_options(LINKER:-z,relro,-z,now)
if(HALVISOR_SANITIZE)
  add_compile_options(-O1 -fsanitize=address,undefined
                      -fno-sanitize-recover=all -fno-omit-frame-pointer)
  add_link_options(-fsanitize=address,undefined)
endif()
if(HALVISOR_FUZZ)
  add_compile_options(-fsanitize=fuzzer-no-link -gline-tables-only)
  add_link_options(-fsanitize=fuzzer-no-link)
endif()
include_directories(${PROJECT_SOURCE_DIR})

# A change passes through many small functions in every module. The tests leave
# this out, since each of their programs would be compiled anew.
include(CheckIPOSupported)
check_ipo_supported(RESULT has_lto)
if(has_lto AND NOT HALVISOR_TESTS AND NOT HALVISOR_SANITIZE)
  set(CMAKE_INTERPROCEDURAL_OPTIMIZATION ON)
endif()

# Small copies are most of the hot path. x86's string instructions are slow to
# start, and a vector load stalls on the narrower stores just before it.
include(CheckCCompilerFlag)
check_c_compiler_flag(-mstringop-strategy=libcall has_stringop_strategy)
if(has_stringop_strategy AND NOT HALVISOR_SANITIZE)
  add_compile_options(-mstringop-strategy=libcall -fno-tree-slp-vectorize)
endif()

find_package(PkgConfig REQUIRED)
pkg_check_modules(uv REQUIRED IMPORTED_TARGET libuv)
pkg_check_modules(xxhash REQUIRED IMPORTED_TARGET libxxhash)
pkg_check_modules(openssl REQUIRED IMPORTED_TARGET openssl)
pkg_check_modules(jansson REQUIRED IMPORTED_TARGET jansson)

include(cmake/module.cmake)

# Each folder with a CMakeLists.txt is a module, which links only to those that
# it may include.
file(GLOB module_files CONFIGURE_DEPENDS
     core/*/CMakeLists.txt config/CMakeLists.txt topology/CMakeLists.txt
     slicing/CMakeLists.txt translators/*/CMakeLists.txt
     backends/CMakeLists.txt backends/*/CMakeLists.txt
     proxy/CMakeLists.txt proxy/*/CMakeLists.txt)
if(HALVISOR_AGENT_ONLY)
  list(FILTER module_files EXCLUDE REGEX
       "/(adva|docsis|gepon|headend|snmp|cluster|http|netconf)/CMakeLists.txt$")
endif()
foreach(module_file ${module_files})
  get_filename_component(folder ${module_file} DIRECTORY)
  add_subdirectory(${folder})
endforeach()

if(NOT HALVISOR_AGENT_ONLY)
  add_subdirectory(tools/simulators/chips)
endif()

include(cmake/install.cmake)

# The example has a Makefile of its own. This tells the linters how to read it.
add_library(example_driver OBJECT EXCLUDE_FROM_ALL examples/driver/example.c)
target_include_directories(example_driver PRIVATE include)

if(HALVISOR_AGENT_ONLY)
  set_target_properties(halvisor PROPERTIES EXCLUDE_FROM_ALL ON)
elseif(HALVISOR_TESTS)
  enable_testing()
  add_subdirectory(tests/unit)
  file(GLOB test_files CONFIGURE_DEPENDS tests/*/CMakeLists.txt)
  list(FILTER test_files EXCLUDE REGEX "/tests/unit/CMakeLists.txt$")
  foreach(test_file ${test_files})
    get_filename_component(folder ${test_file} DIRECTORY)
    add_subdirectory(${folder})
  endforeach()
  add_subdirectory(tools/benchmarks)
else()
  add_subdirectory(tools/benchmarks EXCLUDE_FROM_ALL)
endif()
