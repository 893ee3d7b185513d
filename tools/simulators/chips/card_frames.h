/* The NetFPGA's header parser, hashes and rewriter. */
#pragma once

#include "tools/simulators/chips/chip.h"

#define CARD_KEY_WORDS 8
#define CARD_ACTION_WORDS 10

void card_parse(const uint8_t *frame, size_t size, unsigned source,
                uint32_t key[CARD_KEY_WORDS]);

uint32_t card_crc(const uint32_t key[CARD_KEY_WORDS], uint32_t polynomial);

/* 'out' has room for the frame and one more tag. Returns its new size. */
size_t card_rewrite(const uint32_t action[CARD_ACTION_WORDS],
                    const uint8_t *frame, size_t size, uint8_t *out);
