#include "tests/unit/core/store/support.h"

#include <criterion/criterion.h>
#include <ftw.h>
#include <stdio.h>
#include <sys/resource.h>
#include <unistd.h>
#include <uv.h>

#include "core/base/buffer.h"
#include "core/base/log.h"

char test_folder[] = P_tmpdir "/halvisor-store-XXXXXX";

void
enter_test_folder(void)
{
    log_set_level(LOG_ERROR + 1);
    cr_assert(mkdtemp(test_folder) && !chdir(test_folder));
}

static int
remove_entry(const char *path, const struct stat *status, int type,
             struct FTW *walk)
{
    return remove(path);
}

void
leave_test_folder(void)
{
    uv_run(uv_default_loop(), UV_RUN_DEFAULT);
    nftw(test_folder, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
}

struct store *
must_open(const char *where)
{
    struct store *store;
    struct error *error = store_open(where, &store);
    cr_assert(!error, "%s", error->reason);
    return store;
}

void
fill_disk(bool full)
{
    struct rlimit limit;
    getrlimit(RLIMIT_FSIZE, &limit);
    limit.rlim_cur = full ? 0 : limit.rlim_max;
    setrlimit(RLIMIT_FSIZE, &limit);
}

void
note_outcome(void *outcomes, const struct error *error)
{
    buffer_put_u8(outcomes, error ? '-' : '+');
}
