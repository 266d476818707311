/* No half-word is drawn that one-at-a-time code would not use: every result that is still to come
 * needs at least one, so that many can be drawn at once. */
#include "arrangements.h"

#include <math.h>

/* ---- Fisher and Yates's shuffle ---- */

#define RUN (2 * SS_BLOCK)
#define SHORT_LINE 64
#define AHEAD 16 /* swaps for which memory is fetched early */

/* The least 2^k - 1 that is at least x. */
SS_INLINE uint32_t mask_of(uint32_t x) {
    for (int k = 1; k < 32; k *= 2) x |= x >> k;
    return x;
}

/* In a short line the mask changes too often for a branch. Bit i of kept_at[x] tells whether
 * (x & short_masks[i]) <= i. */
#define MASK(i) ((i) | (i) >> 1 | (i) >> 2 | (i) >> 3 | (i) >> 4 | (i) >> 5)
#define BAND(x, m) ((~0ull << ((x) & (m))) & (~0ull << ((m) + 1) / 2) & (~0ull >> (63 - (m))))
#define KEPT(x) (BAND(x, 1) | BAND(x, 3) | BAND(x, 7) | BAND(x, 15) | BAND(x, 31) | BAND(x, 63))
#define FOUR(f, i) f(i), f((i) + 1), f((i) + 2), f((i) + 3)
#define SIXTEEN(f, i) FOUR(f, i), FOUR(f, (i) + 4), FOUR(f, (i) + 8), FOUR(f, (i) + 12)
#define ALL(f) {SIXTEEN(f, 0), SIXTEEN(f, 16), SIXTEEN(f, 32), SIXTEEN(f, 48)}
static const uint32_t short_masks[SHORT_LINE] = ALL(MASK);
static const uint64_t kept_at[SHORT_LINE] = ALL(KEPT);

/* Item i changes places with the first masked half-word that is at most i. Turns half-words into
 * those partners, in place and without a branch on their values, and returns how many. */
static size_t find_partners(uint32_t *halves, size_t n, uint32_t i, uint32_t last) {
    const uint32_t *next = halves, *end = halves + n;
    size_t count = 0;
    if (last < SHORT_LINE) {
        for (; next < end; next++) {
            const uint32_t kept = kept_at[*next % SHORT_LINE] >> i & 1, after = i == 1 ? last : i - 1;
            halves[count] = *next & short_masks[i];
            count += kept;
            i ^= (i ^ after) & (0 - kept);
        }
        return count;
    }
    while (next < end) {
        /* The mask holds for this many, even if all are kept. */
        const uint32_t mask = mask_of(i), *stop = next + ss_min(end - next, i - (mask >> 1));
        const size_t beyond = count + i;
        size_t top = i;
        SS_UNROLL(4)
        for (; next < stop; next++) {
            const uint32_t partner = halves[beyond - top] = *next & mask;
            top -= partner <= top;
        }
        count += i - top;
        i = top ? (uint32_t)top : last;
    }
    return count;
}

SS_INLINE void swap_bytes(char *a, char *b, const size_t size) {
    char first[16], second[16];
    memcpy(first, a, size), memcpy(second, b, size);
    memcpy(a, second, size), memcpy(b, first, size);
}

/* A size of 0 stands for any. */
SS_INLINE void swap_items(ss_lines *lines, const uint32_t *partners, size_t n, const size_t size) {
    const intptr_t stride = lines->stride;
    const size_t itemsize = lines->itemsize, last = lines->length - 1;
    const int is_large = last * (size_t)(stride < 0 ? -stride : stride) > (1 << 18);
    size_t next = lines->next;
    for (size_t count; n > 0; n -= count, partners += count) {
        char *line = lines->data + *lines->starts, *item = line + (intptr_t)next * stride;
        count = ss_min(n, next);
        for (size_t k = 0; k < count; k++, item -= stride) {
            char *other = line + partners[k] * stride;
            if (is_large) SS_PREFETCH((uintptr_t)line + partners[k + AHEAD] * (uintptr_t)stride);
            if (size) {
                swap_bytes(item, other, size);
                continue;
            }
            size_t at = 0;
            for (; at + 16 <= itemsize; at += 16) swap_bytes(item + at, other + at, 16);
            for (; at + 4 <= itemsize; at += 4) swap_bytes(item + at, other + at, 4);
            for (; at < itemsize; at++) swap_bytes(item + at, other + at, 1);
        }
        if ((next -= count) == 0) next = last, lines->starts++;
    }
    lines->next = next;
}

static void shuffle(ss_stream *stream, const void *state, void *unused, size_t n) {
    ss_lines *lines = (ss_lines *)state;
    uint32_t partners[RUN + AHEAD];
    for (size_t failures = 0; n > 0 && !stream->stuck;) {
        size_t count = ss_min(n, RUN);
        stream->halves(stream, partners, count);
        memset(partners + count, 0, AHEAD * sizeof *partners);
        count = find_partners(partners, count, (uint32_t)lines->next, (uint32_t)(lines->length - 1));
        if (lines->itemsize == 8) swap_items(lines, partners, count, 8);
        else if (lines->itemsize == 4) swap_items(lines, partners, count, 4);
        else if (lines->itemsize == 1) swap_items(lines, partners, count, 1);
        else swap_items(lines, partners, count, 0);
        n -= count;
        failures = count ? 0 : failures + 1;
        stream->stuck |= failures == SS_PATIENCE;
    }
}

/* ---- Lemire's method, as in basic.c ---- */

/* Half-words already drawn, then the stream itself. */
typedef struct {
    bitgen_t *bitgen;
    const uint32_t *next, *end;
} supply;

SS_INLINE uint64_t take(supply *from, ss_pieces *narrow) {
    if (narrow && narrow->left) {
        narrow->left -= narrow->bits;
        return (narrow->pieces >>= narrow->bits) & ((1u << narrow->bits) - 1);
    }
    const uint32_t half =
        from->next < from->end ? *from->next++ : from->bitgen->next_uint32(from->bitgen->state);
    if (!narrow) return half;
    narrow->pieces = half, narrow->left = 32 - narrow->bits;
    return half & ((1u << narrow->bits) - 1);
}

SS_INLINE uint64_t small_draw(ss_stream *stream, supply *from, ss_pieces *narrow, uint64_t size) {
    const int bits = narrow ? narrow->bits : 32;
    const uint64_t range = (uint64_t)1 << bits;
    for (int attempt = 0; attempt < SS_PATIENCE && !stream->stuck; attempt++) {
        const uint64_t product = take(from, narrow) * size, low = product & (range - 1);
        if (low >= size || low >= (uint32_t)(range - size) % (uint32_t)size) return product >> bits;
    }
    stream->stuck = 1;
    return 0;
}

/* From the words already drawn, then from the stream itself. A size of 0 stands for 2^64. */
SS_INLINE uint64_t large_draw(ss_stream *stream, const uint64_t **next, const uint64_t *end,
                              uint64_t size) {
    for (int attempt = 0; attempt < SS_PATIENCE && !stream->stuck; attempt++) {
        bitgen_t *bitgen = stream->bitgen;
        uint64_t low, word = *next < end ? *(*next)++ : bitgen->next_uint64(bitgen->state);
        if (size == 0) return word;
        const uint64_t high = ss_multiply_wide(word, size, &low);
        if (low >= size || low >= (0 - size) % size) return high;
    }
    stream->stuck = 1;
    return 0;
}

static void block_up_to(ss_stream *stream, ss_pieces *narrow, uint64_t *restrict x, size_t n) {
    uint32_t halves[SS_BLOCK];
    uint64_t words[SS_BLOCK], small = 0, large = 0;
    for (size_t i = 0; i < n; i++) small += x[i] - 1 < UINT32_MAX, large += x[i] > UINT32_MAX;
    /* Where both kinds mix, their order in the stream matters. */
    size_t drawn = large ? 0 : narrow ? small * narrow->bits / 32 : small;
    const uint64_t *next_word = words, *last_word = words + (small ? 0 : large);
    if (drawn) stream->halves(stream, halves, drawn);
    if (last_word > words) stream->words(stream, words, large);
    supply from = {stream->bitgen, halves, halves + drawn};
    if (drawn == n) {
        uint64_t signs = 0;
        for (size_t i = 0; i < n; i++) {
            const uint64_t product = (uint64_t)halves[i] * (uint32_t)x[i] + halves[i];
            words[i] = product >> 32;
            signs |= (product & UINT32_MAX) - x[i] - 1;
        }
        if (!(signs >> 63)) {
            memcpy(x, words, n * sizeof *x);
            return;
        }
        /* 2^32 mod size for all at once, in doubles, which hold every term exactly. */
        for (size_t i = 0; i < n; i++) {
            const double size = ss_from_bits(x[i] | ss_to_bits(0x1p52)) - (0x1p52 - 1);
            words[i] = ss_to_bits((0x1p52 + 0x1p32) - floor(0x1p32 / size) * size) & UINT32_MAX;
        }
        for (size_t i = 0, failures = 0; i < n && !stream->stuck;) {
            const uint64_t product = take(&from, NULL) * (x[i] + 1);
            if ((product & UINT32_MAX) >= words[i]) x[i++] = product >> 32, failures = 0;
            else if (++failures == SS_PATIENCE) stream->stuck = 1;
        }
        return;
    }
    for (size_t i = 0; i < n; i++) {
        if (x[i] > UINT32_MAX) x[i] = large_draw(stream, &next_word, last_word, x[i] + 1);
        else if (x[i] == UINT32_MAX) x[i] = take(&from, NULL);
        else if (x[i] && narrow) x[i] = small_draw(stream, &from, narrow, x[i] + 1);
        else if (x[i]) x[i] = small_draw(stream, &from, NULL, x[i] + 1);
    }
}

static void up_to(ss_stream *stream, const void *pieces, void *out, size_t n) {
    for (size_t done = 0; done < n; done += SS_BLOCK)
        block_up_to(stream, (ss_pieces *)pieces, (uint64_t *)out + done, ss_min(n - done, SS_BLOCK));
}

/* ---- Binary search, for a group of values at a time so that their reads overlap ---- */

static void search(double *sums, size_t length, const double *u, int64_t *found, size_t n) {
    enum { GROUP = 64 };
    const double total = sums[length - 1];
    for (size_t i = 0; i < length; i++) sums[i] /= total;
    memset(found, 0, n * sizeof *found);
    for (size_t start = 0; start < n; start += GROUP) {
        const size_t end = ss_min(n, start + GROUP);
        for (int64_t rest = length, half; (half = rest / 2) > 0; rest -= half)
            for (size_t i = start; i < end; i++)
                found[i] += half & -(int64_t)(sums[found[i] + half - 1] <= u[i]);
    }
}

const ss_arrangements_kernels SS_TABLE(arrangements) = {shuffle, up_to, search};
