/* etcd has {"file": ..., "amendments": ...}, each with the shared keys only. A
 * change goes there first, and is put in force once it has won. */
#include "proxy/cluster/private.h"

#include "config/amendments.h"
#include "config/succession.h"
#include "proxy/settings.h"

/* Within etcd's defaults for one request. */
#define MAX_CONFIG_SIZE 1400000
#define MAX_OPERATIONS 128

#define RETRY_DELAY (5 * MS_PER_SECOND)

static const char *const shared_keys[] = {"backends", "slices",
                                          "discover_links"};

/* A copy of 'local' with the shared keys of 'shared'. */
static json_t *
combine(json_t *local, const json_t *shared)
{
    json_t *result = local ? json_copy(local) : json_object();
    for (size_t i = 0; i < ARRAY_SIZE(shared_keys); i++) {
        json_t *value = json_object_get(shared, shared_keys[i]);
        if (value) {
            json_object_set(result, shared_keys[i], value);
        } else {
            json_object_del(result, shared_keys[i]);
        }
    }
    return result;
}

static json_t *
value_for(const json_t *whole_file, const json_t *whole_document)
{
    json_t *file = combine(NULL, whole_file);
    json_t *document = combine(NULL, whole_document);
    json_t *value = json_pack("{sOso}", "file", file, "amendments",
                              amendments_between(file, document));
    json_decref(file);
    json_decref(document);
    return value;
}

static void
stand_down(struct cluster *cluster, const char *why)
{
    VECTOR_FOR_EACH (unit, &cluster->in_order) {
        tenure_end(*unit, why);
    }
}

/* Takes 'value'. */
static void
note_in_force(struct cluster *cluster, json_t *value, int64_t revision,
              int64_t version)
{
    struct shared *shared = &cluster->shared;

    /* One that was missed may have erased a backend that is back. */
    if (version != shared->version + 1) {
        VECTOR_FOR_EACH (unit, &cluster->in_order) {
            VECTOR_FOR_EACH (mirror, &(*unit)->mirrors) {
                mirror_rewrite(*mirror);
            }
        }
    }
    json_decref(shared->value);
    error_free(shared->trouble);
    shared->trouble = NULL;
    shared->value = value;
    shared->revision = revision;
    shared->version = version;
    shared->since = time_now();
    lease_announce(cluster);
}

/* Takes 'error'. */
static void
note_trouble(struct cluster *cluster, struct error *error)
{
    struct shared *shared = &cluster->shared;
    if (!shared->trouble ||
        strcmp(shared->trouble->reason, error->reason) != 0) {
        log_write(LOG_ERROR, "cluster: this node cannot take part: %s",
                  error->reason);
    }
    error_free(shared->trouble);
    shared->trouble = error;
    shared->tried = time_now();
}

/* Following. */

static struct error *
put_in_force(struct cluster *cluster, const json_t *value)
{
    json_t *shared_file = json_object_get(value, "file");
    const json_t *amendments = json_object_get(value, "amendments");
    if (!json_is_object(shared_file) || !amendments_are_valid(amendments)) {
        return error_new(0, "it is damaged");
    }
    struct proxy *proxy = cluster->proxy;
    json_t *amended = amendments_apply(shared_file, amendments);
    json_t *file = combine(settings_file(proxy), shared_file);
    json_t *document = combine(proxy_config(proxy)->document, amended);
    if (!cluster->shared.revision && !json_equal(file, settings_file(proxy))) {
        log_write(
            LOG_WARNING,
            "cluster: its backends and slices are in force, and not those "
            "of %s; a reload here would make them the cluster's",
            proxy_config(proxy)->path);
    }

    /* With nothing open, what is left to fail is this node's own fault. */
    struct error *error = settings_impose(proxy, file, document);
    if (error) {
        stand_down(cluster, error->reason);
        error_free(error);
        error = settings_impose(proxy, file, document);
    }
    json_decref(amended);
    json_decref(file);
    json_decref(document);
    return error;
}

static void
fetched(struct etcd_call *call, const json_t *reply,
        const struct error *failure)
{
    struct cluster *cluster = CONTAINER_OF(call, struct cluster, shared.call);
    const json_t *item = json_array_get(json_object_get(reply, "kvs"), 0);
    if (failure) {
        return;
    }
    struct buffer text = {0};
    etcd_value(item, &text);
    json_t *value = json_loadb(buffer_string(&text), text.size, 0, NULL);
    buffer_free(&text);

    struct shared *shared = &cluster->shared;
    int64_t version = etcd_number(item, "version");
    shared->is_skipping = version != shared->version + 1;
    struct error *error = put_in_force(cluster, value);
    shared->is_skipping = false;
    if (error) {
        json_decref(value);
        stand_down(cluster, error->reason);
        note_trouble(cluster, error_prefix(error, "the shared configuration"));
    } else {
        note_in_force(cluster, value, etcd_number(item, "mod_revision"),
                      version);
        roster_read_soon(cluster);
    }
}

/* Publishing. */

static void
end_publishing(struct cluster *cluster, int64_t revision, struct error *error)
{
    struct shared *shared = &cluster->shared;
    published_function *done = shared->done;
    json_t *value = shared->proposed;
    shared->done = NULL;
    shared->proposed = NULL;

    /* If it fails here, this node takes it up as any other would. */
    if (done(shared->context, error)) {
        note_in_force(cluster, value, revision, shared->version + 1);
    } else {
        json_decref(value);
    }
}

static void
published(struct etcd_call *call, const json_t *reply,
          const struct error *failure)
{
    struct cluster *cluster = CONTAINER_OF(call, struct cluster, shared.call);
    struct error *error = NULL;
    if (failure) {
        error = error_new(0, "%s; 'show config' will tell if the change got in",
                          failure->reason);
    } else if (!etcd_succeeded(reply)) {
        error = error_new(0, "another node has just changed the configuration");
    }
    end_publishing(cluster, etcd_revision(reply), error);
    roster_read_soon(cluster);
}

static json_t *
erasures_for(const struct cluster *cluster, const json_t *document)
{
    const json_t *backends = json_object_get(document, "backends");
    json_t *operations = json_array();
    VECTOR_FOR_EACH (backend, &proxy_config(cluster->proxy)->backends) {
        if (!json_object_get(backends, (*backend)->name)) {
            json_array_append_new(
                operations, mirror_erasure(cluster->etcd, (*backend)->name));
        }
    }
    return operations;
}

static struct error *
send_proposal(struct cluster *cluster, const json_t *document, int64_t revision)
{
    struct etcd *etcd = cluster->etcd;
    char *text = json_dumps(cluster->shared.proposed, JSON_COMPACT);
    size_t size = strlen(text);
    json_t *operations = erasures_for(cluster, document);
    json_array_append_new(operations,
                          etcd_put(etcd, KEY_CONFIG, text, size, 0));
    json_array_append_new(operations, etcd_put(etcd, KEY_STAMP, CLUSTER_FORMAT,
                                               strlen(CLUSTER_FORMAT), 0));
    free(text);
    if (size > MAX_CONFIG_SIZE ||
        json_array_size(operations) > MAX_OPERATIONS) {
        json_decref(operations);
        return error_new(0,
                         "a cluster's configuration has at most %d bytes, and "
                         "loses at most %d backends at once",
                         MAX_CONFIG_SIZE, MAX_OPERATIONS - 2);
    }
    json_t *condition = etcd_if_modified(etcd, KEY_STAMP, revision);
    etcd_ask_in_turn(etcd, &cluster->shared.call, "kv/txn",
                     etcd_transaction(json_pack("[o]", condition), operations),
                     published);
    return NULL;
}

/* Takes 'value'. */
static void
propose(struct cluster *cluster, json_t *value, const json_t *document,
        int64_t revision, published_function *done, void *context)
{
    struct shared *shared = &cluster->shared;
    shared->proposed = value;
    shared->done = done;
    shared->context = context;
    struct error *error = send_proposal(cluster, document, revision);
    if (error) {
        end_publishing(cluster, 0, error);
    }
}

void
shared_publish(struct cluster *cluster, json_t *file, json_t *document,
               published_function *done, void *context)
{
    struct shared *shared = &cluster->shared;
    json_t *value = value_for(file, document);
    const char *hindrance =
        etcd_is_busy(&shared->call)  ? "another change is under way"
        : cluster->roster.is_foreign ? "etcd has another format"
        : !shared->revision && !shared->trouble
            ? "this node has not reached etcd yet"
            : NULL;
    if (hindrance || (!shared->trouble && json_equal(value, shared->value))) {
        json_decref(value);
        done(context,
             hindrance ? error_new(0, "cluster: %s", hindrance) : NULL);
        return;
    }

    /* A reload is also the way to replace one that nobody can use. */
    propose(cluster, value, document,
            shared->trouble ? cluster->roster.config_revision
                            : shared->revision,
            done, context);
}

static bool
seeded(void *context, struct error *error)
{
    struct cluster *cluster = context;
    if (error) {
        log_limited(&cluster->complaints, LOG_WARNING, "cluster: %s",
                    error->reason);
        error_free(error);
        return false;
    }
    log_write(LOG_INFO, "cluster: etcd had no configuration, and has ours now");
    cluster->shared.version = 0;
    return true;
}

void
shared_follow(struct cluster *cluster)
{
    struct shared *shared = &cluster->shared;
    const struct roster *roster = &cluster->roster;
    if (!roster->revision || etcd_is_busy(&shared->call) ||
        (shared->trouble && time_now() - shared->tried < RETRY_DELAY)) {
        return;
    }
    if (roster->is_foreign) {
        const char *why = "a newer halvisor has changed the format in etcd";
        stand_down(cluster, why);
        note_trouble(cluster, error_new(0, "%s", why));
    } else if (!roster->config_revision && settings_misfit(cluster->proxy)) {
        note_trouble(cluster,
                     error_new(0,
                               "etcd has no configuration, and the file does "
                               "not fit the changes made while running: %s",
                               settings_misfit(cluster->proxy)->reason));
    } else if (!roster->config_revision) {
        const json_t *document = proxy_config(cluster->proxy)->document;
        propose(cluster, value_for(settings_file(cluster->proxy), document),
                document, 0, seeded, cluster);
    } else if (roster->config_revision != shared->revision) {
        etcd_ask_in_turn(cluster->etcd, &shared->call, "kv/range",
                         etcd_range(cluster->etcd, KEY_CONFIG, NULL), fetched);
    }
}

void
shared_stop(struct cluster *cluster)
{
    struct shared *shared = &cluster->shared;
    etcd_cancel(&shared->call);
    if (shared->done) {
        end_publishing(cluster, 0, error_new(0, "halvisor is stopping"));
    }
    json_decref(shared->value);
    error_free(shared->trouble);
}
