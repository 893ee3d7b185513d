/* The OpenFlow-MPLS extension of a virtual switch: its vendor messages, its
 * virtual ports, and its FIB. It needs the MPLS layer (translators/mpls) as the
 * switch's datapath, and without that does nothing. docs/mpls.md is the manual.
 */
#pragma once

#include "proxy/vswitch/extension.h"

extern const struct extension_class mpls_extension;
