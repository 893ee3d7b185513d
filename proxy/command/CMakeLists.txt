halvisor_module(proxy)

add_executable(halvisor main.c)
target_link_libraries(halvisor PRIVATE proxy_command)
