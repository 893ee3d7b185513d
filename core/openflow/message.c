#include "core/openflow/message.h"

const char *
of_version_name(enum of_version version)
{
    return version == OF_10 ? "1.0" : version == OF_12 ? "1.2" : "1.3";
}
