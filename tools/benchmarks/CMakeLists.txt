# Built for tools/bench, and with the tests, which run them at a tiny size.
file(GLOB load_sources CONFIGURE_DEPENDS load/*.c)
add_executable(bench_load ${load_sources})
target_link_libraries(bench_load PRIVATE core_openflow)
add_executable(bench_pipeline pipeline.c)
target_link_libraries(bench_pipeline PRIVATE translators_pipeline)
add_executable(bench_frames frames.c)
add_custom_target(benchmarks DEPENDS halvisor halvisor-agent bench_load
                  bench_pipeline bench_frames)
