/* Checks that only the device can make, since they depend on the packet.
 *
 * A quiz is some questions of the form "after these rewrites, may the packet
 * leave by a port of that class?". It becomes a test: rules that sort packets
 * by their answers, and write into the metadata which outcome they had. */
#pragma once

#include "slicing/effect.h"

#define MAX_QUESTIONS 64

/* Has no padding, so memcmp() compares. */
struct question {
    struct flow values; /* Of the written fields. */
    uint64_t written;
    uint32_t class;
    uint16_t assumed;    /* enum tagging */
    uint16_t by_ingress; /* It must also have come from a port of the class. */
};

enum quiz_mode {
    QUIZ_SURVEY,   /* Collects questions, and makes no parts. */
    QUIZ_ANSWERED, /* Looks answers up. */
    QUIZ_BLIND,    /* Answers no, and notes that it was asked. */
};

struct quiz {
    enum quiz_mode mode;
    VECTOR(struct question) questions;
    uint64_t answers; /* A bit for each question. */

    /* Set when a question comes up that has no answer yet, and when one does
     * that cannot have any, because it is about an opaque field. */
    bool asked;
    bool stumped;
};

/* Whether the packet may leave by the ports of 'class'. The answer is no
 * whenever the quiz lacks it. */
struct error *quiz_ask(struct quiz *, const struct effect *,
                       const struct port_class *class, bool by_ingress,
                       bool *answer) MUST_USE;

/* Whether a packet with the quiz's answers is sure to have been untagged. */
bool quiz_proves_untagged(const struct quiz *);

/* The data of a PART_TEST. Outcomes are numbered by their place here. */
struct outcomes {
    size_t n;
    uint64_t answers[];
};

/* The test for the quiz's questions in a lower table. It goes on to the next.
 */
struct error *quiz_obtain_test(struct job *, const struct quiz *, uint8_t table,
                               struct part **) MUST_USE;
