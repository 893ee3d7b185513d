# The drivers that are broken on purpose are made from the offload tests' chip.
target_sources(test_${name} PRIVATE translators/offload/chip.c)
