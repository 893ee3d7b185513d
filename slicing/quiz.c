#include "slicing/quiz.h"

#include "core/base/hash.h"

#define MAX_CASES 65536
#define MAX_COMPARISONS (1 << 22)

struct error *
quiz_ask(struct quiz *quiz, const struct effect *effect,
         const struct port_class *class, bool by_ingress, bool *answer)
{
    *answer = false;
    if (effect->opaque & class->fields) {
        quiz->stumped = true;
        return NULL;
    }

    bool by_vlan = class->fields & BIT(FIELD_VLAN_VID);
    uint64_t relevant = class->fields | (by_vlan ? BIT(FIELD_ETH_TYPE) : 0);
    struct question question = {
        .written = effect->written & relevant,
        .class = class - effect->tenant->space->classes.items,
        .assumed = by_vlan ? effect->assumed : TAGGING_UNKNOWN,
        .by_ingress = by_ingress,
    };
    FIELDS_FOR_EACH (id, question.written) {
        flow_set_bytes(&question.values, id, flow_bytes(&effect->values, id));
    }
    for (size_t i = 0; i < quiz->questions.n; i++) {
        if (!memcmp((const void *)&quiz->questions.items[i],
                    (const void *)&question, sizeof question)) {
            *answer = quiz->answers & BIT(i);
            return NULL;
        }
    }

    quiz->asked = true;
    if (quiz->mode == QUIZ_SURVEY) {
        if (quiz->questions.n == MAX_QUESTIONS) {
            return error_new(
                E_ACTION_TOO_MANY,
                "the outputs need more than %d different checks to "
                "stay in the slice; match more fields",
                MAX_QUESTIONS);
        }
        VECTOR_PUSH(&quiz->questions, question);
    }
    return NULL;
}

bool
quiz_proves_untagged(const struct quiz *quiz)
{
    for (size_t i = 0; i < quiz->questions.n; i++) {
        if (quiz->answers & BIT(i) &&
            quiz->questions.items[i].assumed == TAGGING_UNTAGGED) {
            return true;
        }
    }
    return false;
}

/* A table is made for each question, and they are then multiplied together. */

enum {
    PRIORITY_OTHERS,
    PRIORITY_OWN,
    PRIORITY_EXCEPTION,
};

struct test_case {
    struct match match;
    uint64_t answers;
    uint16_t priority;
};

/* By falling priority. The last one matches everything. */
typedef VECTOR(struct test_case) case_vector;

struct builder {
    const struct tenant *tenant;
    const struct table_capabilities *table;
    const struct question *question;
    const struct port_class *class;
    case_vector cases;
    uint64_t answer; /* The question's bit. */
    bool own;        /* What add_case() adds. */
};

static struct error *
too_complex(void)
{
    return error_new(
        E_FLOW_TABLE_FULL,
        "checking the outputs against the flowspace would take too "
        "many entries; match more fields");
}

static struct error *
add_case(const struct match *match, void *aux)
{
    struct builder *builder = aux;
    if (!tenant_can_meet(builder->tenant, match)) {
        return NULL;
    }
    if (builder->cases.n == MAX_CASES) {
        return too_complex();
    }
    struct test_case new = {
        .match = *match,
        .answers = builder->own ? builder->answer : 0,
        .priority = builder->own ? PRIORITY_OWN : PRIORITY_EXCEPTION,
    };
    if (!match_implies_field(match, FIELD_VLAN_PCP) &&
        match_has(match, FIELD_VLAN_PCP)) {
        /* The id is written, but not the priority. */
        match_set_masked(&new.match, FIELD_VLAN_VID, VLAN_PRESENT,
                         VLAN_PRESENT);
    }
    VECTOR_PUSH(&builder->cases, new);
    return NULL;
}

/* Adds the packets that the rewrites turn into one of a box in 'index'. */
static struct error *
add_boxes(struct builder *builder, const struct box_index *index,
          const struct match *base)
{
    const struct question *question = builder->question;
    struct match written = {0};
    FIELDS_FOR_EACH (id, question->written) {
        match_set_bytes(&written, id, flow_bytes(&question->values, id), NULL);
    }
    struct query query;
    box_vector boxes = {0};
    query_init(&query, builder->class->port, &written, question->written);
    box_index_collect(index, &query.box, &boxes);

    struct error *error = NULL;
    for (size_t i = 0; i < boxes.n && !error; i++) {
        const struct box *box = boxes.items[i];
        error = box_expand(box, box_headers(box) & ~question->written, base,
                           builder->table, add_case, builder);
    }
    VECTOR_FREE(&boxes);
    return error;
}

/* Whether a packet might be let out for seeming untagged. */
static bool
admits_untagged(const struct builder *builder, const struct match *untagged)
{
    const struct port_class *class = builder->class;
    return class->fields & BIT(FIELD_VLAN_VID) &&
           !flow_get(&builder->question->values, FIELD_VLAN_VID) &&
           space_judge(builder->tenant->space, class->port, untagged,
                       BIT(FIELD_VLAN_VID)) != VERDICT_OUTSIDE;
}

/* Adds the packets with a tag that the device has not parsed, where it matters:
 * see eth_type_is_tag(). */
static struct error *
add_hidden_tags(struct builder *builder, const struct match *untagged)
{
    uint64_t written = builder->question->written;
    bool contested = builder->class->payload_contested;
    if (written & BIT(FIELD_ETH_TYPE) ||
        !(contested || admits_untagged(builder, untagged))) {
        return NULL;
    }
    struct match match = {0};
    if (!contested && !(written & BIT(FIELD_VLAN_VID))) {
        match = *untagged;
    }
    match_set(&match, FIELD_ETH_TYPE, ETH_TYPE_VLAN);
    RETURN_IF_ERROR(add_case(&match, builder));
    match_set(&match, FIELD_ETH_TYPE, ETH_TYPE_SERVICE_VLAN);
    return add_case(&match, builder);
}

static struct error *
add_own_by_ingress(struct builder *builder, struct match *base)
{
    const struct tenant *tenant = builder->tenant;
    VECTOR_FOR_EACH (port, &tenant_lower(tenant)->ports) {
        if (space_class(tenant->space, port->number) == builder->class &&
            !tenant_is_muted(tenant, port->number)) {
            match_set(base, FIELD_IN_PORT, port->number);
            RETURN_IF_ERROR(builder->class->fields
                                ? add_boxes(builder, &tenant->space->own, base)
                                : add_case(base, builder));
        }
    }
    return NULL;
}

static struct error *
build_question(struct builder *builder)
{
    const struct space *space = builder->tenant->space;
    const struct question *question = builder->question;
    struct match base = {0};
    struct match untagged = {0};
    match_set(&untagged, FIELD_VLAN_VID, 0);

    builder->own = false;
    if (question->assumed == TAGGING_TAGGED) {
        RETURN_IF_ERROR(add_case(&untagged, builder));
    }
    RETURN_IF_ERROR(add_hidden_tags(builder, &untagged));
    RETURN_IF_ERROR(add_boxes(builder, &space->rivals, &base));

    builder->own = true;
    if (question->assumed == TAGGING_UNTAGGED) {
        base = untagged;
    }
    RETURN_IF_ERROR(question->by_ingress
                        ? add_own_by_ingress(builder, &base)
                        : add_boxes(builder, &space->own, &base));
    VECTOR_PUSH(&builder->cases,
                (struct test_case){.priority = PRIORITY_OTHERS});
    return NULL;
}

struct seen_case {
    struct hmap_node node;
    struct test_case *kept;
};

static int
compare_cases(const void *left, const void *right)
{
    const struct test_case *a = left;
    const struct test_case *b = right;
    if (a->priority != b->priority) {
        return a->priority > b->priority ? -1 : 1;
    }
    int order = memcmp(a->match.value.words, b->match.value.words,
                       sizeof a->match.value.words);
    return order ? order
                 : memcmp(a->match.mask.words, b->match.mask.words,
                          sizeof a->match.mask.words);
}

static bool
is_seen(const struct hmap *seen, const struct match *match, uint32_t hash)
{
    HMAP_FOR_EACH_WITH_HASH (old, struct seen_case, node, hash, seen) {
        if (match_equal(&old->kept->match, match)) {
            return true;
        }
    }
    return false;
}

/* Sorts the cases, and keeps the first of those that have the same match. */
static void
tidy(case_vector *cases)
{
    qsort(cases->items, cases->n, sizeof *cases->items, compare_cases);
    struct seen_case *nodes = xcalloc(cases->n, sizeof *nodes);
    struct hmap seen = {0};
    size_t n = 0;
    VECTOR_FOR_EACH (each, cases) {
        uint32_t hash = hash_bytes(&each->match, sizeof each->match, 0);
        if (!is_seen(&seen, &each->match, hash)) {
            cases->items[n] = *each;
            nodes[n].kept = &cases->items[n];
            hmap_insert(&seen, &nodes[n++].node, hash);
        }
    }
    cases->n = n;
    hmap_free(&seen);
    free(nodes);
}

/* Priorities add up, so the pair of the cases that win on each side wins. */
static struct error *
multiply(const case_vector *left, const case_vector *right,
         case_vector *product)
{
    if (left->n * right->n > MAX_COMPARISONS) {
        return too_complex();
    }
    VECTOR_FOR_EACH (a, left) {
        VECTOR_FOR_EACH (b, right) {
            if (!match_overlaps(&a->match, &b->match)) {
                continue;
            }
            if (product->n == MAX_CASES) {
                return too_complex();
            }
            struct test_case both = {a->match, a->answers | b->answers,
                                     a->priority + b->priority};
            match_intersect(&both.match, &b->match);
            VECTOR_PUSH(product, both);
            if (match_covers(&b->match, &a->match)) {
                break;
            }
        }
    }
    tidy(product);
    return NULL;
}

static struct error *
build_cases(const struct tenant *tenant, const struct quiz *quiz, uint8_t table,
            case_vector *cases)
{
    struct error *error = NULL;
    VECTOR_PUSH(cases, (struct test_case){0});
    for (size_t i = 0; i < quiz->questions.n && !error; i++) {
        struct builder builder = {
            .tenant = tenant,
            .table = &tenant_lower(tenant)->capabilities.tables[table],
            .question = &quiz->questions.items[i],
            .class =
                &tenant->space->classes.items[quiz->questions.items[i].class],
            .answer = BIT(i),
        };
        case_vector product = {0};
        error = build_question(&builder);
        if (!error) {
            error = multiply(cases, &builder.cases, &product);
        }
        VECTOR_FREE(&builder.cases);
        VECTOR_FREE(cases);
        *cases = product;
    }
    return error;
}

static struct error *
install_cases(struct job *job, struct part *test, uint8_t table,
              const case_vector *cases)
{
    struct bits bits = job->tenant->layout.outcome;
    struct outcomes *outcomes = test->data =
        xzalloc(sizeof *outcomes + BIT(bits.n) * sizeof *outcomes->answers);

    /* Exceptions go first, so that none is ever missing on the device. */
    VECTOR_FOR_EACH (each, cases) {
        size_t i = 0;
        while (i < outcomes->n && outcomes->answers[i] != each->answers) {
            i++;
        }
        if (i == BIT(bits.n)) {
            return too_complex();
        }
        outcomes->answers[i] = each->answers;
        outcomes->n = MAX(outcomes->n, i + 1);

        struct rule_spec spec = {
            .match = each->match,
            .instructions.goto_table = table + 1,
            .priority = each->priority,
            .table = table,
        };
        bits_match(bits, test->id, &spec.match);
        bits_write(bits, i, &spec.instructions);
        RETURN_IF_ERROR(part_add_rule(job, test, &spec, false));
    }
    return NULL;
}

/* By what it does, which the flowspace and the ports have a say in. */
static uint64_t
name_test(uint8_t table, const case_vector *cases)
{
    uint64_t name = table;
    VECTOR_FOR_EACH (each, cases) {
        name = name_of_bytes(&each->match, sizeof each->match, name);
        name = name_of_number(each->answers, name + each->priority);
    }
    return name;
}

struct error *
quiz_obtain_test(struct job *job, const struct quiz *quiz, uint8_t table,
                 struct part **test)
{
    struct buffer key = {0};
    buffer_put_u8(&key, table);
    VECTOR_FOR_EACH (question, &quiz->questions) {
        buffer_put(&key, question, sizeof *question);
        if (question->by_ingress) {
            buffer_put_u64(&key, job->tenant->ports_epoch);
            job->follows_ports = true;
        }
    }
    if (part_exists(job, PART_TEST, &key)) {
        return part_obtain(job, PART_TEST, &key, test);
    }

    case_vector cases = {0};
    struct error *error = build_cases(job->tenant, quiz, table, &cases);
    if (!error) {
        error = part_obtain_named(job, PART_TEST, &key,
                                  name_test(table, &cases), test);
    }
    buffer_free(&key);
    if (!error) {
        error = install_cases(job, *test, table, &cases);
    }
    VECTOR_FREE(&cases);
    return error;
}
