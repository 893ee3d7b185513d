#include "config/libxml.h"

#include <dlfcn.h>

/* The one that suits the headers. */
#if LIBXML_VERSION < 21400
#define LIBRARY "libxml2.so.2"
#else
#define LIBRARY "libxml2.so.16"
#endif

struct libxml libxml;

struct error *
libxml_load(void)
{
    static bool is_loaded;
    void *library = is_loaded ? NULL : dlopen(LIBRARY, RTLD_NOW);
    if (library) {
        is_loaded = true;
#define X(NAME)                                                                \
    libxml.NAME = dlsym(library, #NAME);                                       \
    is_loaded &= libxml.NAME != NULL;
        LIBXML_CALLS(X)
#undef X
    }
    return is_loaded ? NULL
                     : error_new(0, "reading XML needs a working " LIBRARY);
}
