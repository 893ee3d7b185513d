# The jig for the unit tests of the chips' drivers. It is objects and not an
# archive, because its stand-ins for system calls must always be linked.
set(trial ${PROJECT_SOURCE_DIR}/tests/unit/translators/offload)
add_library(chip_jig OBJECT jig.c churn.c conform.c frames.c versus.c
            written.c
            ${trial}/stepper.c ${trial}/trial.c ${trial}/twins.c
            ${PROJECT_SOURCE_DIR}/tools/simulators/chips/interpose.c)
target_link_libraries(chip_jig PUBLIC chip_models test_support
                      translators_offload backends_conformance backends_linux)
target_compile_options(chip_jig PRIVATE -Wno-missing-prototypes)
target_link_options(chip_jig INTERFACE
                    -Wl,--wrap=worker_submit,--wrap=cache_find_overlapping
                    -Wl,--wrap=generate_rule)

# Runs the nxp driver on a real kernel, for a system test.
add_executable(nxp-probe probe.c frames.c written.c)
target_link_libraries(nxp-probe PRIVATE backends_nxp core_flow)
