#include "config/fib.h"

#include <criterion/criterion.h>

#include "core/flow/text.h"

#define FTN(BODY) "<FTN_Table><FTN>" BODY "</FTN></FTN_Table>"
#define ILM(LABEL, BODY)                                                       \
    "<ILM_Table><ILM><mpls_label>" LABEL "</mpls_label>" BODY                  \
    "</ILM></ILM_Table>"
#define HOP(BODY) "<NHLFE>" BODY "<out_port>1</out_port></NHLFE>"
#define PUSH "<push><mpls_label>7</mpls_label></push>"
#define POP "<pop/>"
#define SECOND(LABEL) "<mpls_label2>" LABEL "</mpls_label2>"
#define FROM(PORT) "<in_port>" PORT "</in_port>"

/* 'entries' start on line 2. */
static struct error *
parse(const char *entries, uint32_t offset, struct fib **fib)
{
    char *text = xasprintf("<MPLS_FIB xmlns='mpls'>\n%s</MPLS_FIB>", entries);
    struct error *error = fib_parse("f", text, strlen(text), offset, fib);
    free(text);
    return error;
}

static struct fib *
load(const char *entries, uint32_t offset)
{
    struct fib *fib;
    struct error *error = parse(entries, offset, &fib);
    cr_assert_null(error, "%s", error->reason);
    return fib;
}

static void
expect_error(struct error *error, const char *start)
{
    cr_assert_not_null(error, "expected %s", start);
    cr_expect(!strncmp(error->reason, start, strlen(start)), "%s, and not %s",
              error->reason, start);
    error_free(error);
}

Test(fib, entries_become_matches_and_actions)
{
    static const char *const cases[][2] = {
        {FTN(HOP(PUSH)), "unlabelled push_label(label=7,exp=0,ttl=255,dec_ttl,"
                         "ttl_next,exp_next),output:11"},
        {FTN(FROM("0") "<nw_src> 10.0.0.2/30 </nw_src><nw_proto>017</nw_proto>"
                       "<tp_dst>0x10</tp_dst><dl_vlan>65535</dl_vlan>" HOP(
                           PUSH)) "<model>Pipe</model>",
         "udp,in_port=10,vlan_tci=0x0000/0x1fff,nw_src=10.0.0.0/30,tp_dst=16 "
         "push_label(label=7,exp=0,ttl=255),output:11"},
        {ILM("1<!-- a comment -->2", SECOND("3") "<NHLFE><pop/><swap>"
                                                 "<mpls_label>4</mpls_label>"
                                                 "<out_port>65528</out_port>"
                                                 "</swap></NHLFE>"),
         "mpls,mpls_label=12,mpls_bos=0,mpls_label2=3 pop_label(type=0x0800,"
         "dec_ttl,copy_ttl,copy_exp),set_label:4,IN_PORT"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct fib *fib = load(cases[i][0], 10);
        struct buffer text = {0};
        match_print(&fib->entries.items->match, &text);
        buffer_put_u8(&text, ' ');
        actions_print(fib->entries.items->hops->buckets->actions, &text);
        cr_expect_str_eq(buffer_string(&text), cases[i][1]);
        buffer_free(&text);
        fib_free(fib);
    }
}

Test(fib, errors_name_the_line_and_the_cause)
{
    static const char *const cases[][2] = {
        {"\n<FTN_Table>\n", "f:4: Opening and ending tag mismatch"},
        {"\n<ILM_table/>", "f:3: MPLS_FIB: unknown element"},
        {"stray", "f:1: MPLS_FIB: holds the stray text \"stray\""},
        {"<FTN_Table a='b'/>", "f:2: FTN_Table: takes no attribute"},
        {"<model>&x;</model>", "f:2: Entity 'x' not defined"},
        {"<model>short</model>", "f:2: model: unknown model"},
        {FTN(""), "f:2: FTN: needs from 1 to 32 NHLFE"},
        {FTN(HOP("")), "f:2: NHLFE: needs a push"},
        {FTN("<NHLFE>" PUSH "</NHLFE>"), "f:2: NHLFE: needs an out_port"},
        {FTN(HOP("\n" POP)), "f:3: pop: the packets have no label"},
        {FTN(HOP("<push/>")), "f:2: push: needs an mpls_label"},
        {FTN(FROM("0")), "f:2: in_port: OpenFlow has had no port 0"},
        {FTN(FROM("65528")), "f:2: in_port: no packet comes"},
        {FTN(FROM("65535")), "f:2: in_port: 65535 is no port"},
        {FTN(FROM("1") "\n" FROM("2")), "f:3: in_port: is given twice"},
        {FTN(FROM(" ")), "f:2: in_port: is empty"},
        {FTN(FROM("<a/>")), "f:2: in_port: must hold a value"},
        {FTN("<dl_type>34887</dl_type>"), "f:2: dl_type: labelled packets"},
        {FTN("<dl_vlan>4096</dl_vlan>"), "f:2: dl_vlan: must be up to"},
        {FTN("<dl_src>00:11</dl_src>"), "f:2: dl_src: "},
        {FTN("<nw_dst>10.0.0</nw_dst>"), "f:2: nw_dst: \"10.0.0\" is not"},
        {FTN("<nw_dst>10.0.0.0/</nw_dst>"), "f:2: nw_dst: \"\" is not"},
        {FTN("<nw_dst>1.0.0.0/33</nw_dst>"), "f:2: nw_dst: \"33\" is not"},
        {FTN("<tp_dst>1</tp_dst>"), "f:2: tp_dst: needs nw_proto"},
        {ILM("1048576", ""), "f:2: mpls_label: \"1048576\" is not a number"},
        {ILM("-1", ""), "f:2: mpls_label: \"-1\" is not a number"},
        {ILM("1", HOP(POP POP)), "f:2: pop: the packets have no label"},
        {ILM("1", HOP("<pop><out_port>2</out_port></pop>")),
         "f:2: out_port: is given twice"},
        {ILM("1", "<next_hops>all</next_hops>" HOP(POP)
                      HOP(POP "<weight>2</weight>")),
         "f:2: NHLFE: a weight is only"},
        {ILM("1", HOP(POP)) "\n" ILM("2", HOP(POP)) "\n" ILM("1", HOP(PUSH)),
         "f:4: this entry matches the same as the entry on line 2"},
        {FTN(FROM("1") HOP(PUSH)) "\n" FTN("<dl_vlan>5</dl_vlan>" HOP(PUSH)),
         "f:3: this entry is no more specific"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct fib *fib;
        expect_error(parse(cases[i][0], 0, &fib), cases[i][1]);
    }
}

Test(fib, reads_nothing_but_the_document)
{
    static const char *const cases[][2] = {
        {"<!DOCTYPE a [<!ENTITY x SYSTEM "
         "'other.xml'>]><MPLS_FIB>&x;</MPLS_FIB>",
         "f:1: a DOCTYPE is not allowed"},
        {"\n<!DOCTYPE a SYSTEM 'other.dtd'><MPLS_FIB/>",
         "f:2: a DOCTYPE is not allowed"},
        {"<MPLS_FIB xmlns='other'/>", "f:1: MPLS_FIB: the root must be"},
        {"\n\n <?xml version='1.0'?><FIB/>", "f:3: FIB: the root must be"},
        {"", "f:1: "},
    };
    struct fib *fib;
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        expect_error(fib_parse("f", cases[i][0], strlen(cases[i][0]), 0, &fib),
                     cases[i][1]);
    }
    expect_error(fib_parse("f", "", FIB_MAX_SIZE + 1, 0, &fib),
                 "f: a FIB may have up to");
}

Test(fib, counts_lines_past_65535)
{
    struct buffer text = {0};
    memset(buffer_extend(&text, 70000), '\n', 70000);
    buffer_printf(&text, FTN(FROM("x")));
    struct fib *fib;
    expect_error(parse(buffer_string(&text), 0, &fib), "f:70002: in_port");
    buffer_free(&text);
}

Test(fib, equal_is_what_forwards_alike)
{
    struct fib *a = load(ILM("1", HOP(POP)) FTN(HOP(PUSH)), 0);
    struct fib *b = load(FTN(HOP(PUSH)) "\n\n" ILM("0x1", HOP(POP)), 0);
    struct fib *moved = load(ILM("1", HOP(POP)) FTN(HOP(PUSH)), 1);
    struct fib *other = load(ILM("2", HOP(POP)) FTN(HOP(PUSH)), 0);
    struct fib *empty = load("", 0);
    cr_expect(fib_equal(a, b) && fib_equal(empty, NULL));
    cr_expect_not(fib_equal(a, moved) || fib_equal(a, other) ||
                  fib_equal(a, NULL));
    fib_free(a);
    fib_free(b);
    fib_free(moved);
    fib_free(other);
    fib_free(empty);
}

Test(fib, an_entry_owns_its_top_label_unless_a_lower_one_needs_it)
{
    static const struct {
        const char *other;
        bool owns;
    } cases[] = {
        {ILM("1", HOP(POP)), true},
        {ILM("1", FROM("1") SECOND("3") HOP(POP)), true},
        {ILM("1", FROM("2") SECOND("any") HOP(POP)), true},
        {ILM("2", SECOND("any") HOP(POP)), true},
        {ILM("1", SECOND("any") HOP(POP)), false},
        {ILM("1", SECOND("3") HOP(POP)), false},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        char *text = xasprintf(ILM("1", FROM("1") SECOND("2") HOP(POP)) "\n%s",
                               cases[i].other);
        struct fib *fib = load(text, 0);
        const struct fib_entry *first = fib->entries.items;
        first += first->line != 2;
        cr_expect_eq(first->owns_top_label, cases[i].owns, "case %zu", i);
        fib_free(fib);
        free(text);
    }
}
