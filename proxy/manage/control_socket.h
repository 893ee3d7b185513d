/* The socket "control" in a state folder, whose path may be of any length. */
#pragma once

#include "core/base/error.h"

#define CONTROL_MAX_REQUEST ((size_t)4 << 20)

/* Replaces a socket that nobody listens on. Only its owner may connect. */
struct error *control_socket_bind(const char *folder, int *fd) MUST_USE;
void control_socket_remove(const char *folder);

/* The socket blocks. */
struct error *control_socket_connect(const char *folder, int *fd) MUST_USE;
