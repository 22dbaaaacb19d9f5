/* A signal's polynomial on some cells, as a sparse linear map of each cell's unknowns. */
#ifndef SPLINES_TABLE_H
#define SPLINES_TABLE_H

#include "native.h"

enum { MOST_POWERS = 128 }; /* tables.py refuses more */

/* Entry e adds values[e] * ratio^order * z[unknown] to one power's coefficient, where the ratio is
 * the cell's width over the widest. tables.py has the same fields in the same order. */
typedef struct {
    ptrdiff_t entries, powers, size;
    const ptrdiff_t
        *places;          /* (entries, 3): the order, which never falls, the power, the unknown */
    const double *values; /* (entries) */
    ptrdiff_t count;
    const ptrdiff_t *stages; /* (count): the cells */
    const double *ratios;    /* for every stage */
} Table;

/* Set polynomial (powers) to that of the i-th cell, given the unknowns z (stages, size). */
INLINE void table_polynomial(const Table *table, ptrdiff_t i, const double *z,
                             double *restrict polynomial) {
    const double ratio = table->ratios[table->stages[i]], *own = z + table->stages[i] * table->size;
    double scale = 1.0;
    for (ptrdiff_t power = 0; power < table->powers; power++) {
        polynomial[power] = 0.0;
    }
    for (ptrdiff_t e = 0, order = 0; e < table->entries; e++) {
        const ptrdiff_t *place = table->places + 3 * e;
        for (; order < place[0]; order++) {
            scale *= ratio;
        }
        polynomial[place[1]] += table->values[e] * scale * own[place[2]];
    }
}

/* Add to row (size) the i-th cell's first `count` coefficients, each times its weight. */
INLINE void table_add_row(const Table *table, ptrdiff_t i, const double *weights, ptrdiff_t count,
                          double *restrict row) {
    const double ratio = table->ratios[table->stages[i]];
    double scale = 1.0;
    for (ptrdiff_t e = 0, order = 0; e < table->entries; e++) {
        const ptrdiff_t *place = table->places + 3 * e;
        for (; order < place[0]; order++) {
            scale *= ratio;
        }
        if (place[1] < count) {
            row[place[2]] += table->values[e] * scale * weights[place[1]];
        }
    }
}

#endif
