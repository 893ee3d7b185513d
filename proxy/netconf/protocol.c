#include "proxy/netconf/protocol.h"

#include <errno.h>
#include <nc_server.h>
#include <sys/mman.h>
#include <unistd.h>

#include "config/node.h"
#include "core/base/log.h"
#include "proxy/netconf/element.h"
#include "proxy/netconf/framing.h"
#include "proxy/netconf/schema.h"
#include "proxy/netconf/tree.h"

struct protocol {
    struct netconf_session *session;
    int in, out;
    struct nc_session *peer;
    struct nc_pollsession *set;

    /* Of the request in hand. */
    xmlNode *content;
    bool has_id;
};

/* Replies. */

static struct lyd_node *
new_error(const struct ly_ctx *context, enum fault fault,
          const struct culprit *culprit)
{
    static const NC_ERR tags[] = {
        [FAULT_FAILED] = NC_ERR_OP_FAILED,
        [FAULT_INVALID_VALUE] = NC_ERR_INVALID_VALUE,
        [FAULT_DATA_EXISTS] = NC_ERR_DATA_EXISTS,
        [FAULT_DATA_MISSING] = NC_ERR_DATA_MISSING,
        [FAULT_NOT_SUPPORTED] = NC_ERR_OP_NOT_SUPPORTED,
        [FAULT_ACCESS_DENIED] = NC_ERR_ACCESS_DENIED,
        [FAULT_IN_USE] = NC_ERR_IN_USE,
        [FAULT_LOCK_DENIED] = NC_ERR_LOCK_DENIED,
        [FAULT_UNKNOWN_ELEMENT] = NC_ERR_UNKNOWN_ELEM,
        [FAULT_MISSING_ELEMENT] = NC_ERR_MISSING_ELEM,
        [FAULT_BAD_ELEMENT] = NC_ERR_BAD_ELEM,
        [FAULT_UNKNOWN_ATTRIBUTE] = NC_ERR_UNKNOWN_ATTR,
        [FAULT_BAD_ATTRIBUTE] = NC_ERR_BAD_ATTR,
    };
    NC_ERR tag = fault < ARRAY_SIZE(tags) ? tags[fault] : NC_ERR_OP_FAILED;
    switch (tag) {
    case NC_ERR_LOCK_DENIED:
        return nc_err(context, tag, culprit->session);
    case NC_ERR_UNKNOWN_ATTR:
    case NC_ERR_BAD_ATTR:
        return nc_err(context, tag, NC_ERR_TYPE_APP, culprit->attribute,
                      culprit->element);
    default:
        /* Each tag takes as many of these as it needs. */
        return nc_err(context, tag, NC_ERR_TYPE_APP, culprit->element);
    }
}

/* Takes 'error'. */
static struct nc_server_reply *
reply_with_error(const struct ly_ctx *context, struct error *error,
                 const struct culprit *culprit)
{
    struct lyd_node *node = new_error(context, error->code, culprit);
    char *reason = tree_clean_text(error->reason);
    nc_err_set_msg(node, reason, "en");
    free(reason);
    error_free(error);
    return nc_server_reply_err(node);
}

static struct nc_server_reply *
reply_with_data(const struct netconf_request *request)
{
    struct lyd_node *output;
    if (lyd_dup_single(request->rpc, NULL, 0, &output) ||
        (request->text ? lyd_new_any(output, NULL, "data", request->text, false,
                                     LYD_ANYDATA_STRING, true, NULL)
                       : lyd_new_any(output, NULL, "data", request->data, true,
                                     LYD_ANYDATA_DATATREE, true, NULL))) {
        out_of_memory();
    }
    free(request->text);
    return nc_server_reply_data(output, NC_WD_EXPLICIT, NC_PARAMTYPE_FREE);
}

static struct nc_server_reply *
on_rpc(struct lyd_node *rpc, struct nc_session *peer)
{
    struct protocol *protocol = nc_session_get_data(peer);
    const struct ly_ctx *context = LYD_CTX(rpc);
    if (!protocol->has_id) {
        return nc_server_reply_err(nc_err(context, NC_ERR_MISSING_ATTR,
                                          NC_ERR_TYPE_RPC, "message-id",
                                          "rpc"));
    }
    struct netconf_request request = {.rpc = rpc, .content = protocol->content};
    struct error *error =
        lyd_validate_op(rpc, NULL, LYD_TYPE_RPC_YANG, NULL)
            ? error_new(FAULT_INVALID_VALUE, "%s", ly_errmsg(context))
            : operation_run(protocol->session, &request);
    if (error) {
        return reply_with_error(context, error, &request.culprit);
    }
    return request.has_data ? reply_with_data(&request) : nc_server_reply_ok();
}

static void
put_escaped(const char *text, struct buffer *out)
{
    char *clean = tree_clean_text(text);
    xmlChar *escaped = xmlEncodeSpecialChars(NULL, BAD_CAST clean);
    buffer_printf(out, "%s", escaped ? (const char *)escaped : "");
    xmlFree(escaped);
    free(clean);
}

void
protocol_put_refusal(const struct protocol *protocol, bool too_big,
                     const char *reason, struct buffer *out)
{
    /* NETCONF 1.0 has no "malformed-message". */
    bool chunked = protocol_is_chunked(protocol);
    struct buffer text = {0};
    buffer_printf(&text,
                  "<rpc-reply xmlns=\"" BASE_NAMESPACE "\"><rpc-error>"
                  "<error-type>rpc</error-type><error-tag>%s</error-tag>"
                  "<error-severity>error</error-severity>"
                  "<error-message xml:lang=\"en\">",
                  too_big   ? "too-big"
                  : chunked ? "malformed-message"
                            : "operation-failed");
    put_escaped(reason, &text);
    buffer_printf(&text, "</error-message></rpc-error></rpc-reply>");
    framing_put(chunked, buffer_string(&text), out);
    buffer_free(&text);
}

/* The server. */

static void
on_message(NC_VERB_LEVEL level, const char *message)
{
    LOG_LIMITED(LOG_DEBUG, "libnetconf2: %s", message);
}

struct error *
protocol_init(struct netconf_site *site)
{
    nc_set_print_clb(on_message);
    if (nc_server_init(site->context)) {
        return error_new(0, "libnetconf2 cannot start");
    }
    nc_set_global_rpc_clb(on_rpc);

    /* The library's own get-schema sends memory that it has freed. */
    struct lysc_node *get_schema = (struct lysc_node *)lys_find_path(
        site->context, NULL, "/ietf-netconf-monitoring:get-schema", false);
    get_schema->priv = NULL;

    site->capabilities = json_array();
    const char **all =
        nc_server_get_cpblts_version(site->context, LYS_VERSION_1_0);
    for (const char **each = all; each && *each; each++) {
        json_array_append_new(site->capabilities, json_string(*each));
        lydict_remove(site->context, *each);
    }
    free((void *)all);
    return NULL;
}

void
protocol_exit(struct netconf_site *site)
{
    json_decref(site->capabilities);
    nc_server_destroy();
}

/* The library's hello is not used: it would come only with the client's, and
 * the library numbers the one session of each process 1. */
void
protocol_put_hello(const struct netconf_session *session, struct buffer *out)
{
    const json_t *capabilities = session->site->capabilities;
    struct buffer text = {0};
    buffer_printf(&text, "<hello xmlns=\"" BASE_NAMESPACE "\"><capabilities>");
    for (size_t i = 0; i < json_array_size(capabilities); i++) {
        buffer_printf(&text, "<capability>");
        put_escaped(json_string_value(json_array_get(capabilities, i)), &text);
        buffer_printf(&text, "</capability>");
    }
    buffer_printf(&text, "</capabilities><session-id>%u</session-id></hello>",
                  session->id);
    framing_put(false, buffer_string(&text), out);
    buffer_free(&text);
}

/* Passing messages to the library and back. */

static void
refill(int fd, const struct buffer *content)
{
    if (ftruncate(fd, 0) || lseek(fd, 0, SEEK_SET) ||
        pwrite(fd, content->data, content->size, 0) != (ssize_t)content->size) {
        out_of_memory();
    }
}

static void
pass_on(struct protocol *protocol, const char *message)
{
    struct buffer framed = {0};
    refill(protocol->out, &framed);
    framing_put(protocol_is_chunked(protocol), message, &framed);
    refill(protocol->in, &framed);
    buffer_free(&framed);
}

static bool
take_back(struct protocol *protocol, struct buffer *out)
{
    off_t size = lseek(protocol->out, 0, SEEK_CUR);
    if (size < 0 ||
        pread(protocol->out, buffer_extend(out, size), size, 0) != size) {
        out_of_memory();
    }
    return size;
}

static bool
is_base(const xmlNode *element, const char *name)
{
    return element->ns && !element_namespace(element) &&
           !strcmp(xml_name(element), name);
}

/* Sessions. */

/* The library is told only the version, since it takes the shape of a hello on
 * trust. */
static struct error *
read_hello(const xmlNode *hello, const char **version)
{
    const xmlNode *capabilities = xml_find(hello->children, "capabilities");
    if (!is_base(hello, "hello") || !capabilities ||
        xml_find(hello->children, "session-id")) {
        return error_new(0, "the first message is not a client's <hello>");
    }
    *version = NULL;
    XML_FOR_EACH (capability, capabilities, "capability") {
        char *text = element_text(capability);
        if (!strcmp(text, "urn:ietf:params:netconf:base:1.1")) {
            *version = "1.1";
        } else if (!strcmp(text, "urn:ietf:params:netconf:base:1.0")) {
            *version = *version ? *version : "1.0";
        }
        free(text);
    }
    return *version
               ? NULL
               : error_new(0, "the client has neither NETCONF 1.0 nor 1.1");
}

struct error *
protocol_open(struct netconf_session *session, const struct buffer *hello,
              struct protocol **result)
{
    struct protocol *protocol = *result = xmalloc(sizeof *protocol);
    *protocol = (struct protocol){
        .session = session,
        .in = memfd_create("request", MFD_CLOEXEC),
        .out = memfd_create("reply", MFD_CLOEXEC),
        .set = nc_ps_new(),
    };
    if (protocol->in < 0 || protocol->out < 0 || !protocol->set) {
        return error_new(0, "%s", strerror(errno));
    }
    xmlDoc *document;
    RETURN_IF_ERROR(error_prefix(xml_parse(hello->data, hello->size, &document),
                                 "the hello"));
    const char *version = NULL;
    struct error *error = read_hello(xmlDocGetRootElement(document), &version);
    xmlFreeDoc(document);
    RETURN_IF_ERROR(error);

    char *text = xasprintf("<hello xmlns=\"" BASE_NAMESPACE "\"><capabilities>"
                           "<capability>urn:ietf:params:netconf:base:%s"
                           "</capability></capabilities></hello>",
                           version);
    pass_on(protocol, text);
    free(text);
    if (nc_accept_inout(protocol->in, protocol->out, session->user->name,
                        &protocol->peer) != NC_MSG_HELLO ||
        nc_ps_add_session(protocol->set, protocol->peer)) {
        return error_new(0, "libnetconf2 cannot start a session");
    }
    nc_session_set_data(protocol->peer, protocol);
    return NULL;
}

void
protocol_close(struct protocol *protocol)
{
    if (protocol) {
        nc_ps_free(protocol->set);
        nc_session_free(protocol->peer, NULL);
        close(protocol->in);
        close(protocol->out);
        free(protocol);
    }
}

bool
protocol_is_chunked(const struct protocol *protocol)
{
    return protocol && protocol->peer && nc_session_get_version(protocol->peer);
}

/* Requests. */

/* Clients often leave these two without a namespace. */
static xmlNode *
find_content(const xmlNode *parent)
{
    for (xmlNode *each = parent ? parent->children : NULL; each;
         each = each->next) {
        if (each->type != XML_ELEMENT_NODE || element_namespace(each)) {
            continue;
        }
        if (is_among(xml_name(each), NAMES("config", "filter"))) {
            return each;
        }
        xmlNode *inner =
            strcmp(xml_name(each), "source") ? NULL : find_content(each);
        if (inner) {
            return inner;
        }
    }
    return NULL;
}

/* libyang gets an empty <config> or <filter>. It would drop the attributes that
 * it does not know, such as a misspelled operation. */
static void
run_request(struct protocol *protocol, xmlDoc *document)
{
    xmlNode *root = xmlDocGetRootElement(document);
    xmlNode *content = find_content(xml_find(root->children, NULL));
    if (content) {
        xmlReplaceNode(content,
                       xmlNewDocNode(document, root->ns, content->name, NULL));
    }
    xmlBuffer *text = xmlBufferCreate();
    if (!text || xmlNodeDump(text, document, root, 0, 0) < 0) {
        out_of_memory();
    }
    pass_on(protocol, (const char *)xmlBufferContent(text));
    xmlBufferFree(text);

    protocol->content = content;
    protocol->has_id = xmlHasProp(root, BAD_CAST "message-id");
    nc_ps_poll(protocol->set, 0, NULL);
    protocol->content = NULL;
    xmlFreeNode(content);
}

bool
protocol_answer(struct protocol *protocol, const struct buffer *message,
                struct buffer *out)
{
    xmlDoc *document;
    struct error *error = error_prefix(
        xml_parse(message->data, message->size, &document), "bad XML at line");
    if (!error && !is_base(xmlDocGetRootElement(document), "rpc")) {
        error = error_new(0, "the message is not an <rpc> of " BASE_NAMESPACE);
    }
    if (!error) {
        run_request(protocol, document);
        if (!take_back(protocol, out)) {
            error = error_new(0, "the request cannot be read");
        }
    }
    if (error) {
        protocol_put_refusal(protocol, false, error->reason, out);
    }
    error_free(error);
    xmlFreeDoc(document);
    return nc_session_get_status(protocol->peer) == NC_STATUS_RUNNING;
}
