#include <errno.h>
#include <stdio.h>
#include <unistd.h>
#include <xxhash.h>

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

    /* The view is for people. What they edit has no checksum. */
    "CREATE TABLE record (\n"
    "  backend TEXT NOT NULL,\n"
    "  shelf TEXT NOT NULL,\n"
    "  key BLOB NOT NULL,\n"
    "  checksum INTEGER,\n"
    "  value BLOB NOT NULL,\n"
    "  PRIMARY KEY (backend, shelf, key)\n"
    ") STRICT;\n"
    "ALTER TABLE tail RENAME TO old_tail;\n"
    "CREATE VIEW tail AS SELECT backend,\n"
    "  CAST(key AS TEXT) AS address,\n"
    "  CAST(substr(value, 1, 10) AS INTEGER) AS port,\n"
    "  CAST(substr(value, 12, 4) AS INTEGER) AS vlan,\n"
    "  CAST(substr(value, 31) AS TEXT) AS name,\n"
    "  nullif(CAST(substr(value, 17, 13) AS INTEGER), 0) AS absent_since\n"
    "  FROM record WHERE shelf = 'tails';\n"
    "CREATE TRIGGER add_tail INSTEAD OF INSERT ON tail BEGIN\n"
    "  INSERT INTO record VALUES (\n"
    "    new.backend, 'tails', CAST(new.address AS BLOB), NULL,\n"
    "    CAST(printf('%010d %04d %013d %s', new.port, new.vlan,\n"
    "                new.absent_since, new.name) AS BLOB));\n"
    "END;\n"
    "CREATE TRIGGER forget_tail INSTEAD OF DELETE ON tail BEGIN\n"
    "  DELETE FROM record WHERE backend = old.backend AND shelf = 'tails'\n"
    "    AND key = CAST(old.address AS BLOB);\n"
    "END;\n"
    "CREATE TRIGGER change_tail INSTEAD OF UPDATE ON tail BEGIN\n"
    "  DELETE FROM tail\n"
    "    WHERE backend = old.backend AND address = old.address;\n"
    "  INSERT INTO tail VALUES (new.backend, new.address, new.port, new.vlan,\n"
    "                           new.name, new.absent_since);\n"
    "END;\n"
    "INSERT INTO tail SELECT * FROM old_tail;\n"
    "DROP TABLE old_tail",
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
    bool is_unavailable = has_cause || code == SQLITE_FULL ||
                          code == SQLITE_READONLY || code == SQLITE_PERM;
    return error_new(is_unavailable ? STORE_UNAVAILABLE : 0, "%s%s%s",
                     sqlite3_errmsg(db), has_cause ? ": " : "",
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

/* SQLite's own check does not look inside values. */
static void
checksum_of(sqlite3_context *call, int n, sqlite3_value **key_and_value)
{
    uint64_t sum = 0;
    for (int i = 0; i < n; i++) {
        const void *bytes = sqlite3_value_blob(key_and_value[i]);
        sum = XXH64(bytes, sqlite3_value_bytes(key_and_value[i]), sum);
    }
    sqlite3_result_int64(call, (int64_t)(sum >> 1));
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
    sqlite3_create_function(*db, "checksum_of", 2, SQLITE_UTF8, NULL,
                            checksum_of, NULL, NULL);
    return NULL;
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
    remove_file(path, "-wal");
    remove_file(path, ".new");
    char *draft = xasprintf("%s.new", path);
    sqlite3 *db;
    struct error *error = connect_to(draft, SQLITE_OPEN_CREATE, &db);
    if (!error) {
        error = upgrade(db, 0);
    }
    sqlite3_close(db);
    if (!error && rename(draft, path)) {
        error = error_new(STORE_UNAVAILABLE, "%s", strerror(errno));
    }
    free(draft);
    return error;
}

/* 'query' counts faults. */
static struct error *
look_for(sqlite3 *db, const char *query, const char *fault)
{
    int n_faults;
    RETURN_IF_ERROR(query_number(db, query, &n_faults));
    return n_faults ? store_damaged(fault) : NULL;
}

#define OCTET "[0-9a-f][0-9a-f]"

static struct error *
check_content(sqlite3 *db, int format)
{
    RETURN_IF_ERROR(look_for(db,
                             "SELECT count(*) FROM pragma_integrity_check"
                             " WHERE integrity_check != 'ok'",
                             "it fails SQLite's integrity check"));
    if (format > 1) {
        RETURN_IF_ERROR(look_for(db,
                                 "SELECT count(*) FROM record"
                                 " WHERE checksum != checksum_of(key, value)",
                                 "a record does not match its checksum"));
    }
    RETURN_IF_ERROR(look_for(db,
                             "SELECT count(*) FROM tail WHERE address NOT GLOB"
                             " '" OCTET ":" OCTET ":" OCTET ":" OCTET ":" OCTET
                             ":" OCTET "'",
                             "a tail's address is not like 0a:00:00:00:00:01"));
    return look_for(db,
                    "SELECT count(*) FROM (SELECT 1 FROM tail GROUP BY backend"
                    " HAVING count(DISTINCT port) < count(*)"
                    " OR count(DISTINCT vlan) < count(*))",
                    "two tails have the same port or VLAN");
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
    RETURN_IF_ERROR(check_content(db, *format));
    return sqlite3_db_readonly(db, "main")
               ? error_new(STORE_UNAVAILABLE, "the store is read-only")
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

    /* A full disk has no room for the index that lets others read the log. */
    if (sqlite3_exec(*db, "PRAGMA user_version", NULL, NULL, NULL) &&
        sqlite3_extended_errcode(*db) == SQLITE_IOERR_SHMSIZE) {
        sqlite3_close(*db);
        RETURN_IF_ERROR(connect_to(path, 0, db));
        RETURN_IF_ERROR(store_sql_run(*db, "PRAGMA locking_mode = EXCLUSIVE"));
    }
    RETURN_IF_ERROR(check(*db, &format));
    RETURN_IF_ERROR(store_sql_run(*db, "PRAGMA synchronous = EXTRA"));
    RETURN_IF_ERROR(upgrade(*db, format));
    sqlite3_db_config(*db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 0, NULL);
    return store_sql_run(*db, "PRAGMA journal_mode = WAL;"
                              "PRAGMA journal_size_limit = 16777216;"
                              "PRAGMA secure_delete = FAST");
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
