/* A folder for each test's store, which is also its working directory. */
#pragma once

#include "core/store/store.h"

extern char test_folder[];

void enter_test_folder(void);
void leave_test_folder(void);

struct store *must_open(const char *where);

/* Makes every write to a file fail, or lets them work again. */
void fill_disk(bool full);

/* Appends '+' or '-' to a 'struct buffer'. */
store_done_function note_outcome;
