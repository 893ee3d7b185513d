#include "config/node.h"
#include "core/base/log.h"
#include "proxy/manage/inspection.h"

struct error *
run_log_level(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    const char *name = NULL;
    RETURN_IF_ERROR(argument_string(arguments, "level", &name));
    if (name) {
        size_t level;
        RETURN_IF_ERROR(choose_name("level", name, log_level_names, &level));
        log_set_level(level);
    }
    call_answer(call, json_string(log_level_names[log_get_level()]));
    return NULL;
}
