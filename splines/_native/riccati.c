/* The Riccati recursion that riccati.h describes. Here m counts controls and n states. */
#include "riccati.h"

#include <string.h>

/* Of a diagonal entry: what cancellation leaves of a pivot that should be zero. */
static const double LOST = 1e-14;

enum {
    LANES = 8,     /* partial sums of a long dot product, which the compiler may not reorder */
    SMALL_SIZE = 8 /* a row of up to this size lies on the stack, and so can stay in registers */
};

static ptrdiff_t padded(ptrdiff_t count) { return (count + LANES - 1) / LANES * LANES; }

bool riccati_allocate(Riccati *self, const StageQP *qp) {
    const ptrdiff_t size = qp->controls + qp->states;
    ptrdiff_t most_rows = 0;
    for (ptrdiff_t k = 0; k < qp->stages; k++) {
        const ptrdiff_t count = qp->first[k + 1] - qp->first[k];
        most_rows = count > most_rows ? count : most_rows;
    }
    bool failed = !border_allocate(&self->border, qp);
    self->qp = qp;
    self->cost_factor = allocate(qp->stages * size * size, &failed);
    self->factor = allocate(qp->stages * size * size, &failed);
    self->row = allocate((2 + qp->states) * size, &failed);
    self->columns = allocate((size + 2) * padded(most_rows), &failed);
    return !failed;
}

void riccati_free(Riccati *self) {
    free(self->cost_factor);
    free(self->factor);
    free(self->row);
    free(self->columns);
    border_free(&self->border);
}

/* Add weight * row row' to one stage's factor. The row is overwritten. */
INLINE void rotate_in(double *restrict factor, double *restrict row, double weight,
                      ptrdiff_t size) {
    UNROLL
    for (ptrdiff_t i = 0; i < size; i++) {
        const double lead = row[i];
        if (lead == 0.0) {
            continue;
        }
        double *restrict own = factor + i * size;
        const Rotation by = rotation(own + i, &weight, lead);
        /* In pairs counted from the end, so that each pair is loaded as it was last stored. */
        ptrdiff_t j = i + 1;
        if ((size - j) % 2) {
            rotate(own + j, row + j, by);
            j++;
        }
        for (; j < size; j += 2) {
            rotate(own + j, row + j, by);
            rotate(own + j + 1, row + j + 1, by);
        }
    }
}

/* Subtract ratio * lead from a column, and return the dot product of the result with `weighted`.
 * The length is a multiple of LANES. */
INLINE double subtract_and_dot(double *restrict column, double ratio, const double *restrict lead,
                               const double *restrict weighted, ptrdiff_t length) {
    double sums[LANES] = {0.0};
    for (ptrdiff_t r = 0; r < length; r += LANES) {
        for (int lane = 0; lane < LANES; lane++) {
            const double entry = column[r + lane] - ratio * lead[r + lane];
            column[r + lane] = entry;
            sums[lane] += weighted[r + lane] * entry;
        }
    }
    return ((sums[0] + sums[4]) + (sums[2] + sums[6])) +
           ((sums[1] + sums[5]) + (sums[3] + sums[7]));
}

/* Add many weighted rows to one stage's factor. Modified Gram-Schmidt first condenses them to
 * `size` rows: its loops are long and free of divisions, so they run in the vector units.
 * Each pass over a column removes the last lead from it and measures it against the next. */
INLINE void condense_and_rotate_in(const Riccati *self, double *factor, const double *rows,
                                   const double *weights, ptrdiff_t count, ptrdiff_t size) {
    const ptrdiff_t length = padded(count);
    double *restrict row = self->row, *restrict ratios = self->row + size;
    double *columns = self->columns + length, *weighted = columns + size * length;
    memset(self->columns, 0, (size_t)((size + 2) * length) * sizeof(double));
    memset(ratios, 0, (size_t)size * sizeof(double));
    for (ptrdiff_t j = 0; j < size; j++) {
        for (ptrdiff_t r = 0; r < count; r++) {
            columns[j * length + r] = rows[r * size + j];
        }
    }
    for (ptrdiff_t i = 0; i < size; i++) {
        double *lead = columns + i * length;
        const double *last = lead - length; /* before the first column lie zeros */
        const double ratio = ratios[i];
        for (ptrdiff_t r = 0; r < count; r++) {
            weighted[r] = weights[r] * (lead[r] - ratio * last[r]);
        }
        const double pivot = subtract_and_dot(lead, ratio, last, weighted, length);
        const double inverse = pivot > TINY ? 1.0 / pivot : 0.0;
        for (ptrdiff_t j = i + 1; j < size; j++) {
            double *column = columns + j * length;
            row[j] = ratios[j] =
                inverse * subtract_and_dot(column, ratios[j], last, weighted, length);
        }
        if (pivot > TINY) {
            memset(row, 0, (size_t)i * sizeof(double));
            row[i] = 1.0;
            rotate_in(factor, row, pivot, size);
        }
    }
}

FOR_AVX2 static void rotate_in_many_avx2(const Riccati *self, double *factor, const double *rows,
                                         const double *weights, ptrdiff_t count, ptrdiff_t size) {
    condense_and_rotate_in(self, factor, rows, weights, count, size);
}

static void rotate_in_many(const Riccati *self, double *factor, const double *rows,
                           const double *weights, ptrdiff_t count, ptrdiff_t size) {
    if (HAS_AVX2) {
        rotate_in_many_avx2(self, factor, rows, weights, count, size);
    } else {
        condense_and_rotate_in(self, factor, rows, weights, count, size);
    }
}

/* Factor one stage's hessian as U' D U. A pivot that is lost to rounding is kept positive. */
static void factor_hessian(double *factor, const double *hessian, ptrdiff_t size) {
    memcpy(factor, hessian, (size_t)(size * size) * sizeof(double));
    for (ptrdiff_t i = 0; i < size; i++) {
        double *own = factor + i * size;
        const double pivot = own[i], rounding = LOST * hessian[i * size + i];
        const bool lost = pivot <= rounding;
        own[i] = lost ? larger(rounding, TINY) : pivot;
        for (ptrdiff_t j = i + 1; j < size; j++) {
            const double ratio = lost ? 0.0 : own[j] / pivot;
            for (ptrdiff_t column = j; column < size; column++) {
                factor[j * size + column] -= ratio * own[column];
            }
            own[j] = ratio;
        }
    }
}

bool riccati_factor_cost(Riccati *self, double pin_weight, Watch *watch) {
    const StageQP *qp = self->qp;
    const ptrdiff_t m = qp->controls, n = qp->states, size = m + n, pins = qp->pins_per_stage;
    self->pin_weight = pin_weight;
    for (ptrdiff_t k = 0; k < qp->stages; k++) {
        double *factor = self->cost_factor + k * size * size;
        factor_hessian(factor, qp->hessian + k * size * size, size);
        for (ptrdiff_t e = 0; e < pins; e++) {
            memset(self->row, 0, (size_t)m * sizeof(double));
            memcpy(self->row + m, qp->pins + (k * pins + e) * n, (size_t)n * sizeof(double));
            rotate_in(factor, self->row, pin_weight, size);
        }
        if (must_stop(watch, (double)(size + pins) * (double)(size * size))) {
            return false;
        }
    }
    return true;
}

/* Row i of the next stage's cost to go, seen through the dynamics. Returns its pivot's address. */
INLINE const double *cost_to_go(const Riccati *self, ptrdiff_t k, ptrdiff_t i, double *row,
                                ptrdiff_t m, ptrdiff_t n) {
    const ptrdiff_t size = m + n;
    const double *step = self->qp->step + k * n * size;
    const double *next = self->factor + ((k + 1) * size + m + i) * size + m;
    for (ptrdiff_t j = 0; j < size; j++) {
        row[j] = step[i * size + j];
    }
    for (ptrdiff_t later = i + 1; later < n; later++) {
        for (ptrdiff_t j = 0; j < size; j++) {
            row[j] += next[later] * step[later * size + j];
        }
    }
    return next + i;
}

/* Add the border and the cost to go to a stage's factor. Returns the work that it took. */
static double factor_with_border(Riccati *self, ptrdiff_t k, const double *weights) {
    const ptrdiff_t m = self->qp->controls, n = self->qp->states, size = m + n;
    double *rows = k < self->qp->stages - 1 ? self->row + 2 * size : NULL;
    const double *pivots = NULL;
    for (ptrdiff_t i = n - 1; rows && i >= 0; i--) {
        pivots = cost_to_go(self, k, i, rows + i * size, m, n);
    }
    border_factor(&self->border, k, self->factor + k * size * size, rows, pivots, size + 1, weights,
                  self->pin_weight, self->row);
    const double open = (double)(self->border.open[k + 1] - self->border.open[k]);
    return (double)size * open * (open + (double)size);
}

INLINE bool factor_sized(Riccati *self, const double *weights, Watch *watch, ptrdiff_t m,
                         ptrdiff_t n) {
    const StageQP *qp = self->qp;
    const ptrdiff_t size = m + n, area = size * size;
    double small[SMALL_SIZE];
    double *row = size <= SMALL_SIZE ? small : self->row;
    for (ptrdiff_t k = qp->stages - 1; k >= 0; k--) {
        double *factor = self->factor + k * area;
        const ptrdiff_t first = qp->first[k], count = qp->first[k + 1] - first;
        memcpy(factor, self->cost_factor + k * area, (size_t)area * sizeof(double));
        if (size > 4 && count > 2 * size) {
            rotate_in_many(self, factor, qp->rows + first * size, weights + first, count, size);
        } else {
            for (ptrdiff_t r = first; r < first + count; r++) {
                for (ptrdiff_t j = 0; j < size; j++) {
                    row[j] = qp->rows[r * size + j];
                }
                rotate_in(factor, row, weights[r], size);
            }
        }
        double work = (double)(count + size) * (double)area;
        if (qp->border.count) {
            work += factor_with_border(self, k, weights);
        } else if (k < qp->stages - 1) {
            UNROLL
            for (ptrdiff_t i = 0; i < n; i++) {
                const double pivot = *cost_to_go(self, k, i, row, m, n);
                rotate_in(factor, row, pivot, size);
            }
        }
        if (must_stop(watch, work)) {
            return false;
        }
    }
    return true;
}

INLINE void backward_sized(const Riccati *self, const double *slope, const double *forces,
                           double *d, ptrdiff_t m, ptrdiff_t n, bool bordered) {
    const StageQP *qp = self->qp;
    const ptrdiff_t size = m + n;
    double small[SMALL_SIZE];
    double *restrict total = size <= SMALL_SIZE ? small : self->row;
    for (ptrdiff_t k = qp->stages - 1; k >= 0; k--) {
        const double *factor = self->factor + k * size * size;
        for (ptrdiff_t j = 0; j < size; j++) {
            total[j] = slope[k * size + j];
        }
        for (ptrdiff_t r = qp->first[k]; r < qp->first[k + 1]; r++) {
            const double force = forces[r];
            for (ptrdiff_t j = 0; j < size; j++) {
                total[j] += qp->rows[r * size + j] * force;
            }
        }
        if (k < qp->stages - 1) {
            for (ptrdiff_t i = 0; i < n; i++) {
                const double costate = d[(k + 1) * size + m + i];
                for (ptrdiff_t j = 0; j < size; j++) {
                    total[j] += qp->step[(k * n + i) * size + j] * costate;
                }
            }
        }
        if (bordered) {
            border_add_forces(&self->border, k, total);
        }
        UNROLL
        for (ptrdiff_t i = 0; i < size; i++) {
            if (i < m || k == 0) { /* only the first stage chooses its own state */
                const double lead = total[i];
                for (ptrdiff_t j = i + 1; j < size; j++) {
                    total[j] -= factor[i * size + j] * lead;
                }
            }
        }
        for (ptrdiff_t j = 0; j < size; j++) {
            d[k * size + j] = total[j];
        }
        if (bordered) {
            border_pass_back(&self->border, k, d + k * size, -1.0);
        }
    }
}

INLINE void forward_sized(const Riccati *self, double *restrict d, double *restrict moves,
                          ptrdiff_t m, ptrdiff_t n, bool bordered) {
    const StageQP *qp = self->qp;
    const ptrdiff_t size = m + n;
    double small[2 * SMALL_SIZE] = {0.0};
    double *own = size <= SMALL_SIZE ? small : self->row, *state = own + size;
    for (ptrdiff_t k = 0; k < qp->stages; k++) {
        const double *factor = self->factor + k * size * size;
        if (bordered) {
            border_shift(&self->border, k, factor, d + k * size);
        }
        UNROLL
        for (ptrdiff_t i = size - 1; i >= 0; i--) {
            if (i < m || k == 0) {
                double total = -d[k * size + i] / factor[i * size + i];
                for (ptrdiff_t j = size - 1; j > i; j--) {
                    total -= factor[i * size + j] * own[j];
                }
                own[i] = total;
            } else {
                own[i] = state[i - m];
            }
            d[k * size + i] = own[i];
        }
        if (k < qp->stages - 1) {
            for (ptrdiff_t i = 0; i < n; i++) {
                state[i] = dot(qp->step + (k * n + i) * size, own, size);
            }
        }
        for (ptrdiff_t r = qp->first[k]; r < qp->first[k + 1]; r++) {
            moves[r] = dot(qp->rows + r * size, own, size);
        }
        if (bordered) {
            border_read(&self->border, k, d + k * size);
        }
    }
}

/* Chains of two to four integrators are most of the work, and get code of their own size. Returns
 * that length, or 0 for any other QP. */
static ptrdiff_t chain_length(const StageQP *qp) {
    return qp->controls == qp->states && !qp->border.count ? qp->states : 0;
}

bool riccati_factor(Riccati *self, const double *weights, Watch *watch) {
    switch (chain_length(self->qp)) {
    case 2:
        return factor_sized(self, weights, watch, 2, 2);
    case 3:
        return factor_sized(self, weights, watch, 3, 3);
    case 4:
        return factor_sized(self, weights, watch, 4, 4);
    default:
        return factor_sized(self, weights, watch, self->qp->controls, self->qp->states);
    }
}

void riccati_backward(const Riccati *self, const double *slope, const double *forces, double *d) {
    switch (chain_length(self->qp)) {
    case 2:
        backward_sized(self, slope, forces, d, 2, 2, false);
        break;
    case 3:
        backward_sized(self, slope, forces, d, 3, 3, false);
        break;
    case 4:
        backward_sized(self, slope, forces, d, 4, 4, false);
        break;
    default:
        border_start_backward(&self->border, forces);
        backward_sized(self, slope, forces, d, self->qp->controls, self->qp->states,
                       self->qp->border.count);
    }
}

void riccati_forward(const Riccati *self, double *d, double *moves) {
    switch (chain_length(self->qp)) {
    case 2:
        forward_sized(self, d, moves, 2, 2, false);
        break;
    case 3:
        forward_sized(self, d, moves, 3, 3, false);
        break;
    case 4:
        forward_sized(self, d, moves, 4, 4, false);
        break;
    default:
        border_clear(&self->border);
        forward_sized(self, d, moves, self->qp->controls, self->qp->states, self->qp->border.count);
        border_report(&self->border, moves);
    }
}

void riccati_expand(const Riccati *self, const double *d, double *slope) {
    const StageQP *qp = self->qp;
    const ptrdiff_t size = qp->controls + qp->states;
    border_clear(&self->border);
    for (ptrdiff_t k = qp->stages - 1; k >= 0; k--) {
        const double *factor = self->factor + k * size * size, *own = d + k * size;
        const ptrdiff_t chosen = k > 0 ? qp->controls : size;
        for (ptrdiff_t j = 0; j < size; j++) {
            double total = j < chosen ? own[j] : 0.0;
            for (ptrdiff_t i = 0; i < j && i < chosen; i++) {
                total += factor[i * size + j] * own[i];
            }
            slope[k * size + j] = total;
        }
        if (qp->border.count) {
            border_add_forces(&self->border, k, slope + k * size);
            border_pass_back(&self->border, k, own, 1.0);
        }
    }
}
