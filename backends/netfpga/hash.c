#include "backends/netfpga/row.h"

/* CRC-32 from zero, with nothing reflected or inverted. */
uint32_t
nf_hash(const uint32_t key[NF_KEY_WORDS], unsigned which)
{
    uint32_t polynomial = which ? 0x1edc6f41 : 0x04c11db7;
    uint32_t crc = 0;
    for (unsigned i = 0; i < NF_KEY_WORDS; i++) {
        crc ^= __builtin_bswap32(key[i]); /* Its lowest byte goes first. */
        for (unsigned bit = 0; bit < 32; bit++) {
            crc = crc << 1 ^ (crc >> 31 ? polynomial : 0);
        }
    }
    return crc % NF_EXACT_ROWS;
}
