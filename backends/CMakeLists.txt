# The table of backends is built twice. A program that links "backends" gets the
# short one if it has the property HALVISOR_AGENT.
file(GLOB sources CONFIGURE_DEPENDS *.c)
add_library(backends_of_agent STATIC ${sources})
target_compile_definitions(backends_of_agent PRIVATE HALVISOR_AGENT)
target_link_libraries(backends_of_agent PUBLIC backends_agent backends_openflow)

add_library(backends INTERFACE)
if(HALVISOR_AGENT_ONLY)
  target_link_libraries(backends INTERFACE backends_of_agent)
  return()
endif()

add_library(backends_of_proxy STATIC ${sources})
target_link_libraries(backends_of_proxy PUBLIC backends_agent backends_openflow
                      backends_gepon backends_docsis backends_adva)

set(is_agent $<BOOL:$<TARGET_PROPERTY:HALVISOR_AGENT>>)
target_link_libraries(backends INTERFACE
                      $<IF:${is_agent},backends_of_agent,backends_of_proxy>)
