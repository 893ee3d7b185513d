# Drives every reader and writer of the codec, for its unit and system tests.
add_library(test_codec STATIC describe.c samples.c transcode.c)
target_link_libraries(test_codec PUBLIC core_openflow PkgConfig::jansson)
target_link_libraries(test_core_openflow PRIVATE test_codec)

add_executable(transcode main.c)
target_link_libraries(transcode PRIVATE test_codec)
