target_link_libraries(test_${name} PRIVATE chip_jig)
