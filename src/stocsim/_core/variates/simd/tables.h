/* Alias tables of finite laws, and of the discrete laws with fixed parameters. */
#ifndef SS_TABLES_H
#define SS_TABLES_H

#include "simd/alias.h"
#include "engines/simd/stream.h"

/* The last bits of a word, `mask`, pick a slot. If the word's other bits are below the slot's, the
 * draw is origin + the slot's place, and otherwise origin + the slot's last bits. */
typedef struct {
    const uint64_t *slots;
    uint64_t mask;
    int64_t origin;
} ss_table;

/* A law on {0, ..., last} with P(k + 1) / P(k) = top(k) / ((k + 1) bottom(k)), where
 * top(k) = (a + da k) (b + db k) and bottom(k) = c + dc k. */
typedef struct {
    double a, da, b, db, c, dc, mode, last;
} ss_recurrence;

#define SS_NEGLIGIBLE 0x1p-76 /* of the mode's probability */

SS_INLINE double ss_top(const ss_recurrence *r, double k) {
    return (r->a + r->da * k) * (r->b + r->db * k);
}

SS_INLINE double ss_bottom(const ss_recurrence *r, double k) {
    return (k + 1) * (r->c + r->dc * k);
}

/* Writes the weights of the outcomes from *first on, leaving out a total probability below 2^-60,
 * and returns how many: 0 if they exceed the capacity. */
static inline size_t ss_tabulate(const ss_recurrence *r, double *weights, size_t capacity,
                                 int64_t *first) {
    size_t count = 0;
    double k = r->mode, weight = 1;
    for (; k > 0 && (weight *= ss_bottom(r, k - 1) / ss_top(r, k - 1)) > SS_NEGLIGIBLE; k--) {
        if (count == capacity) return 0;
        weights[count++] = weight;
    }
    *first = (int64_t)k;
    for (size_t i = 0; i < count / 2; i++) {
        weight = weights[i];
        weights[i] = weights[count - 1 - i];
        weights[count - 1 - i] = weight;
    }
    for (k = r->mode, weight = 1; k <= r->last && weight > SS_NEGLIGIBLE; k++) {
        if (count == capacity) return 0;
        weights[count++] = weight;
        weight *= ss_top(r, k) / ss_bottom(r, k);
    }
    return count;
}

/* `size` is a power of two, at least 2. The weights are used up; `work` holds 2 * size. */
static void ss_build_table(double *keep, uint32_t *work, uint64_t *slots, uint32_t size) {
    const uint64_t mask = size - 1;
    ss_build_alias(keep, work, work + size, size);
    for (uint32_t i = 0; i < size; i++) {
        /* Rounding can leave a giver slightly overdrawn. */
        double share = keep[i] > 0 && keep[i] < 1 ? keep[i] : 0;
        uint64_t threshold = (uint64_t)(int64_t)(share * 0x1p63) << 1;
        slots[i] = keep[i] < 1 ? (threshold & ~mask) | work[i] : i;
    }
}

/* Writes n int64_t; the parameter is an ss_table. */
static void ss_draw_table(ss_stream *stream, const void *parameters, void *result, size_t n) {
    const ss_table table = *(const ss_table *)parameters;
    uint64_t *out = result, words[SS_BLOCK];
    for (size_t count; n > 0; n -= count, out += count) {
        stream->words(stream, words, count = ss_min(n, SS_BLOCK));
        SS_UNROLL(4)
        for (size_t i = 0; i < count; i++) {
            uint64_t word = words[i], slot = table.slots[word & table.mask];
            uint64_t chosen = (word | table.mask) < slot ? word : slot;
            out[i] = (uint64_t)table.origin + (chosen & table.mask);
        }
    }
}

#endif
