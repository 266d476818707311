#include "columns.h"

static size_t first_outside(const double *x, size_t n, double lowest, double highest) {
    int64_t inside = 0;
    if (n > 8) {
        for (size_t i = 0; i < n; i++) inside += (x[i] >= lowest) & (x[i] <= highest);
        if ((size_t)inside == n) return n;
    }
    size_t i = 0;
    while (i < n && x[i] >= lowest && x[i] <= highest) i++;
    return i;
}

const ss_columns_kernels SS_TABLE(columns) = {first_outside};
