/* Tells a service manager, such as systemd, that the program has started. */
#pragma once

/* Does nothing unless NOTIFY_SOCKET is set. */
void notify_ready(void);
