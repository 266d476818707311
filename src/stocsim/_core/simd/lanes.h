/* Turning a condition on every lane into the list of lanes that meet it. */
#ifndef SS_LANES_H
#define SS_LANES_H

#include "isa.h"

#define SS_GROUP 64 /* lanes per mask */

#if defined(__GNUC__)
#define ss_lowest_bit __builtin_ctzll
#else
SS_INLINE int ss_lowest_bit(uint64_t mask) {
    /* Its exponent, as a double. The mask drops the sign of -2^63. */
    const double lowest = (double)(int64_t)(mask & (0 - mask));
    return (int)(ss_to_bits(lowest) >> 52 & 0x7ff) - 1023;
}
#endif

#define SS_BITS_4(k) 1ull << (k), 2ull << (k), 4ull << (k), 8ull << (k)
#define SS_BITS_16(k) SS_BITS_4(k), SS_BITS_4(k + 4), SS_BITS_4(k + 8), SS_BITS_4(k + 12)
static const uint64_t ss_bits[SS_GROUP] = {SS_BITS_16(0), SS_BITS_16(16), SS_BITS_16(32),
                                           SS_BITS_16(48)};

/* Appends to list[count...] each i < m for which the condition, an expression in i, holds.
 * The test is vectorised into a bit mask, so only the lanes found cost a scalar step. */
#define SS_SELECT_LANES(list, count, m, condition)                          \
    for (int first = 0; first < (m); first += SS_GROUP) {                   \
        const size_t size = ss_min((size_t)((m) - first), SS_GROUP);        \
        uint64_t mask = 0;                                                  \
        SS_UNROLL(4)                                                        \
        for (size_t j = 0; j < size; j++) {                                 \
            const size_t i = (size_t)first + j;                             \
            mask |= ss_bits[j] & (0 - (uint64_t)(condition));               \
        }                                                                   \
        for (; mask; mask &= mask - 1) (list)[(count)++] = first + ss_lowest_bit(mask); \
    }

#endif
