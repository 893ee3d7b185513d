halvisor_module(proxy_vswitch backends slicing topology translators_legacy
                translators_pipeline)

add_executable(halvisor main.c)
target_link_libraries(halvisor PRIVATE proxy)
