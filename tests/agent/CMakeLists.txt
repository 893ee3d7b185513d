# Only for the linter. The tests build the driver themselves, in several ways.
add_library(socket_driver OBJECT EXCLUDE_FROM_ALL socket_driver.c)
