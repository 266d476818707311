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

#define SS_MOST_GROUPS 8

#if defined(__AVX2__) && !defined(__AVX512F__)
/* For each byte, the places of its bits in rising order, a byte each. */
#define SS_PUSH(rest, b, k) (((b) >> (k) & 1) * (k) + (rest) * (1 + ((b) >> (k) & 1) * 255))
#define SS_PUSH_2(rest, b, k) SS_PUSH(SS_PUSH(rest, b, k + 1), b, k)
#define SS_PLACES(b) SS_PUSH_2(SS_PUSH_2(SS_PUSH_2(SS_PUSH_2(0ull, b, 6), b, 4), b, 2), b, 0)
#define SS_PLACES_4(b) SS_PLACES(b), SS_PLACES(b + 1), SS_PLACES(b + 2), SS_PLACES(b + 3)
#define SS_PLACES_16(b) SS_PLACES_4(b), SS_PLACES_4(b + 4), SS_PLACES_4(b + 8), SS_PLACES_4(b + 12)
#define SS_PLACES_64(b) \
    SS_PLACES_16(b), SS_PLACES_16(b + 16), SS_PLACES_16(b + 32), SS_PLACES_16(b + 48)
static const uint64_t ss_places[256] = {SS_PLACES_64(0), SS_PLACES_64(64), SS_PLACES_64(128),
                                        SS_PLACES_64(192)};
#endif

/* Lists the places of the bits in the masks, and returns how many. The list needs room for whole
 * groups. The vector forms have no loop over the bits, whose length could not be predicted. */
SS_INLINE int ss_list_bits(int *list, const uint64_t *masks, size_t groups) {
    int count = 0;
#if defined(__AVX512F__)
    __m512i lanes = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    for (size_t group = 0; group < groups; group++) {
        uint64_t mask = masks[group];
        for (int k = 0; k < SS_GROUP / 16; k++, mask >>= 16) {
            _mm512_storeu_si512(list + count, _mm512_maskz_compress_epi32((__mmask16)mask, lanes));
            count += _mm_popcnt_u32((uint16_t)mask);
            lanes = _mm512_add_epi32(lanes, _mm512_set1_epi32(16));
        }
    }
#elif defined(__AVX2__)
    const uint8_t *bytes = (const uint8_t *)masks;
    __m256i first = _mm256_setzero_si256();
    for (size_t group = 0; group < groups; group++) {
        SS_UNROLL(8)
        for (int k = 0; k < SS_GROUP / 8; k++) {
            const unsigned byte = *bytes++;
            const __m256i places =
                _mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)(ss_places + byte)));
            _mm256_storeu_si256((__m256i *)(list + count), _mm256_add_epi32(first, places));
            count += _mm_popcnt_u32(byte);
            first = _mm256_add_epi32(first, _mm256_set1_epi32(8));
        }
    }
#else
    for (size_t group = 0; group < groups; group++)
        for (uint64_t mask = masks[group]; mask; mask &= mask - 1)
            list[count++] = (int)group * SS_GROUP + ss_lowest_bit(mask);
#endif
    return count;
}

#define SS_TEST_GROUP(size, condition)                        \
    {                                                         \
        uint64_t mask = 0;                                    \
        SS_UNROLL(8)                                          \
        for (size_t j = 0; j < (size); j++) {                 \
            const size_t i = groups * SS_GROUP + j;           \
            mask |= ss_bits[j] & (0 - (uint64_t)(condition)); \
        }                                                     \
        masks[groups++] = mask;                               \
    }

/* Lists each i < m for which the condition, an expression in i, holds, and sets count to their
 * number. The test is vectorised into bit masks; m is at most SS_MOST_GROUPS * SS_GROUP. */
#define SS_SELECT_LANES(list, count, m, condition)                                    \
    {                                                                                 \
        uint64_t masks[SS_MOST_GROUPS];                                               \
        size_t groups = 0;                                                            \
        while (groups < (size_t)(m) / SS_GROUP) SS_TEST_GROUP(SS_GROUP, condition)    \
        if ((size_t)(m) % SS_GROUP) SS_TEST_GROUP((size_t)(m) % SS_GROUP, condition)  \
        (count) = ss_list_bits(list, masks, groups);                                  \
    }

#endif
