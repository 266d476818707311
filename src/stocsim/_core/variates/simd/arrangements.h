/* Shuffles, and integers with a bound each. They read the stream exactly as NumPy's methods do, and
 * give its values. They have the form of a fill, whose parameter is their state. */
#ifndef SS_ARRANGEMENTS_H
#define SS_ARRANGEMENTS_H

#include "engines/simd/stream.h"

/* Lines of 2 <= length <= 2^32 items, each to be shuffled by itself. */
typedef struct {
    char *data;
    const intptr_t *starts; /* of the lines that are not finished, in bytes */
    intptr_t stride;
    size_t itemsize, length;
    size_t next; /* the item of the first of those lines that is to be swapped next */
} ss_lines;

/* An integer type of fewer than 32 bits takes its draws from pieces of half-words. */
typedef struct {
    int bits, left;
    uint32_t pieces;
} ss_pieces;

typedef struct {
    /* Makes the next n swaps, of length - 1 a line, and writes no output. */
    void (*shuffle)(ss_stream *, const void *lines, void *unused, size_t n);
    /* Replaces each uint64_t x by a uniform draw from {0, ..., x}. The parameter is an ss_pieces,
     * or NULL for a wide type. */
    void (*up_to)(ss_stream *, const void *pieces, void *x, size_t n);
    /* For each u, how many of the `length` rising sums, divided by the last, are at most u. */
    void (*search)(double *sums, size_t length, const double *u, int64_t *found, size_t n);
} ss_arrangements_kernels;

SS_DECLARE_BUILDS(arrangements)

#endif
