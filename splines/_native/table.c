/* The values, forces and curvature of a table's polynomials, for all its cells at once. */
#include "table.h"

#include <string.h>

/* Set polynomials (count, powers) from the unknowns z (stages, size). */
EXPORT void splines_table_polynomials(const Table *table, const double *z, double *polynomials);

/* Add to total (stages, size) the gradient of the first `used` coefficients under the weights
 * (count, used). */
EXPORT void splines_table_add_force(const Table *table, const double *weights, ptrdiff_t used,
                                    double *total);

/* Add to hessian (stages, size, size) that of a measure's integral of half the squared polynomial,
 * given its moments (count, 2 used - 1). `work` has room for (used + 1, size). */
EXPORT void splines_table_add_curvature(const Table *table, const double *moments, ptrdiff_t used,
                                        double *hessian, double *work);

void splines_table_polynomials(const Table *table, const double *z, double *polynomials) {
    for (ptrdiff_t i = 0; i < table->count; i++) {
        table_polynomial(table, i, z, polynomials + i * table->powers);
    }
}

void splines_table_add_force(const Table *table, const double *weights, ptrdiff_t used,
                             double *total) {
    for (ptrdiff_t i = 0; i < table->count; i++) {
        table_add_row(table, i, weights + i * used, used, total + table->stages[i] * table->size);
    }
}

/* Set rows (used, size) to the map from the i-th cell's unknowns to its first coefficients. */
static void write_rows(const Table *table, ptrdiff_t i, ptrdiff_t used, double *rows) {
    const double ratio = table->ratios[table->stages[i]];
    double scale = 1.0;
    memset(rows, 0, (size_t)(used * table->size) * sizeof(double));
    for (ptrdiff_t e = 0, order = 0; e < table->entries; e++) {
        const ptrdiff_t *place = table->places + 3 * e;
        for (; order < place[0]; order++) {
            scale *= ratio;
        }
        if (place[1] < used) {
            rows[place[1] * table->size + place[2]] += table->values[e] * scale;
        }
    }
}

void splines_table_add_curvature(const Table *table, const double *moments, ptrdiff_t used,
                                 double *hessian, double *work) {
    const ptrdiff_t size = table->size;
    double *restrict weighted = work + used * size;
    for (ptrdiff_t i = 0; i < table->count; i++, moments += 2 * used - 1) {
        /* Without a second moment, all the mass lies at the cell's start. */
        const ptrdiff_t own = used > 1 && moments[2] == 0.0 ? 1 : used;
        double *restrict block = hessian + table->stages[i] * size * size;
        write_rows(table, i, own, work);
        for (ptrdiff_t a = 0; a < own; a++) {
            memset(weighted, 0, (size_t)size * sizeof(double));
            for (ptrdiff_t b = 0; b < own; b++) {
                for (ptrdiff_t j = 0; j < size; j++) {
                    weighted[j] += moments[a + b] * work[b * size + j];
                }
            }
            for (ptrdiff_t r = 0; r < size; r++) {
                const double entry = work[a * size + r];
                for (ptrdiff_t j = 0; entry != 0.0 && j < size; j++) {
                    block[r * size + j] += entry * weighted[j];
                }
            }
        }
    }
}
