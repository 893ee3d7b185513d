# Only for the linter. The project in powerpc/ builds these for their target.
add_library(big_endian_support OBJECT EXCLUDE_FROM_ALL libraries.c runner.c)
