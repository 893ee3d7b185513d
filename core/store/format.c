#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "core/store/private.h"

#define APPLICATION_ID 0x68616c76 /* "halv" */
#define BUSY_TIMEOUT 5000         /* In ms, for someone taking a backup. */

/* Script N turns format N into format N + 1, and 0 is an empty file. Users have
 * stores of every format, so a script never changes: add one, and a fixture in
 * tests/unit/core/store. */
static const char *const upgrades[] = {
    "CREATE TABLE tail (\n"
    "  backend TEXT NOT NULL,\n"
    "  address TEXT NOT NULL,\n"
    "  port INTEGER NOT NULL CHECK (port BETWEEN 1 AND 4294967040),\n"
    "  vlan INTEGER NOT NULL CHECK (vlan BETWEEN 1 AND 4094),\n"
    "  name TEXT NOT NULL,\n"
    "  absent_since INTEGER CHECK (absent_since BETWEEN 1 AND 1e12),\n"
    "  PRIMARY KEY (backend, address),\n"
    "  UNIQUE (backend, port),\n"
    "  UNIQUE (backend, vlan)\n"
    ") STRICT",
};
#define FORMAT ((int)ARRAY_SIZE(upgrades))

struct error *
store_damaged(const char *how)
{
    return error_new(
        0,
        "the store is damaged (%s); restore it from a backup, or move "
        "it away to start afresh",
        how);
}

struct error *
store_sql_error(sqlite3 *db)
{
    int code = sqlite3_errcode(db);
    if (code == SQLITE_CORRUPT || code == SQLITE_NOTADB ||
        code == SQLITE_ERROR) {
        return store_damaged(sqlite3_errmsg(db));
    }
    bool has_cause = code == SQLITE_IOERR || code == SQLITE_CANTOPEN;
    return error_new(0, "%s%s%s", sqlite3_errmsg(db), has_cause ? ": " : "",
                     has_cause ? strerror(sqlite3_system_errno(db)) : "");
}

struct error *
store_sql_run(sqlite3 *db, const char *script)
{
    return sqlite3_exec(db, script, NULL, NULL, NULL) ? store_sql_error(db)
                                                      : NULL;
}

static struct error *
query_number(sqlite3 *db, const char *query, int *number)
{
    sqlite3_stmt *statement;
    bool found = !sqlite3_prepare_v2(db, query, -1, &statement, NULL) &&
                 sqlite3_step(statement) == SQLITE_ROW;
    *number = found ? sqlite3_column_int(statement, 0) : 0;
    struct error *error = found ? NULL : store_sql_error(db);
    sqlite3_finalize(statement);
    return error;
}

static struct error *
connect_to(const char *path, int flags, sqlite3 **db)
{
    if (sqlite3_open_v2(path, db, SQLITE_OPEN_READWRITE | flags, NULL)) {
        return store_sql_error(*db);
    }
    sqlite3_busy_timeout(*db, BUSY_TIMEOUT);

    /* Closing a store that we refuse must not write to it. */
    sqlite3_db_config(*db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
    return store_sql_run(*db, "PRAGMA synchronous = EXTRA");
}

static struct error *
upgrade(sqlite3 *db, int format)
{
    for (; format < FORMAT; format++) {
        char *script = xasprintf("BEGIN; %s; PRAGMA application_id = %d;"
                                 "PRAGMA user_version = %d; COMMIT",
                                 upgrades[format], APPLICATION_ID, format + 1);
        struct error *error = store_sql_run(db, script);
        free(script);
        RETURN_IF_ERROR(error);
    }
    return NULL;
}

static void
remove_file(const char *path, const char *suffix)
{
    char *name = xasprintf("%s%s", path, suffix);
    unlink(name);
    free(name);
}

/* The store appears whole or not at all, so an empty file is a damaged one. The
 * first write to it makes the new name durable, as it syncs the folder. */
static struct error *
create(const char *path)
{
    remove_file(path, "-journal");
    remove_file(path, ".new");
    char *draft = xasprintf("%s.new", path);
    sqlite3 *db;
    struct error *error = connect_to(draft, SQLITE_OPEN_CREATE, &db);
    if (!error) {
        error = upgrade(db, 0);
    }
    sqlite3_close(db);
    if (!error && rename(draft, path)) {
        error = error_new(0, "%s", strerror(errno));
    }
    free(draft);
    return error;
}

static struct error *
check(sqlite3 *db, int *format)
{
    int id;
    RETURN_IF_ERROR(query_number(db, "PRAGMA application_id", &id));
    RETURN_IF_ERROR(query_number(db, "PRAGMA user_version", format));
    if (id != APPLICATION_ID || *format < 1) {
        return store_damaged("it is empty, or another program's");
    }
    if (*format > FORMAT) {
        return error_new(0,
                         "a newer halvisor wrote this store in format %d, and "
                         "this one reads up to format %d",
                         *format, FORMAT);
    }
    int n_faults;
    RETURN_IF_ERROR(query_number(db,
                                 "SELECT count(*) FROM pragma_integrity_check"
                                 " WHERE integrity_check != 'ok'",
                                 &n_faults));
    if (n_faults) {
        return store_damaged("it fails SQLite's integrity check");
    }
    return sqlite3_db_readonly(db, "main")
               ? error_new(0, "the store is read-only")
               : NULL;
}

static struct error *
prepare(const char *path, sqlite3 **db)
{
    if (access(path, F_OK) && errno == ENOENT) {
        RETURN_IF_ERROR(create(path));
    }
    int format = 0;
    RETURN_IF_ERROR(connect_to(path, 0, db));
    RETURN_IF_ERROR(check(*db, &format));
    return upgrade(*db, format);
}

struct error *
store_format_open(const char *path, sqlite3 **db)
{
    *db = NULL;
    struct error *error = prepare(path, db);
    if (error) {
        sqlite3_close(*db);
        *db = NULL;
    }
    return error;
}
