/* The circuit-switch addendum to OpenFlow 1.0, and ADVA's vendor messages, for
 * a virtual switch on a backend that switches light, unless it is in plain
 * mode. */
#pragma once

#include "proxy/vswitch/extension.h"

extern const struct extension_class addendum_extension;
