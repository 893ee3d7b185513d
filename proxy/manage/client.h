/* Calls a verb of a running proxy, and prints the result. It blocks. */
#pragma once

#include "proxy/manage/verb.h"

/* 'folder' is the proxy's state folder. */
struct error *manage_client_call(const char *folder, const struct verb *,
                                 json_t *arguments, bool as_json) MUST_USE;
