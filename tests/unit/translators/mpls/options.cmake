# It is tested on the layers that lie beneath it in a stack.
target_link_libraries(test_translators_mpls PRIVATE translators_legacy
                                                    translators_pipeline)
