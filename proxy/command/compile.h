/* 'halvisor compile': the pipeline layer's work, without a device. */
#pragma once

#include "core/base/error.h"

/* Takes a file of rules, and either an OpenFlow version or a configuration file
 * and a backend in it; 'operands' ends with NULL. Prints the entries. */
struct error *compile_command(char **operands) MUST_USE;
