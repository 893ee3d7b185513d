halvisor_module(proxy proxy_manage)

add_executable(halvisor main.c)
target_link_libraries(halvisor PRIVATE proxy_command proxy_cluster proxy_http)
