# The tests stand in for the worker, to look between a driver's calls, and
# weaken the overlap test, to show that they notice.
target_link_options(test_${name} PRIVATE
                    -Wl,--wrap=worker_submit,--wrap=cache_find_overlapping)
