/* The border's part of the Riccati recursion, as border.h describes it. */
#include "border.h"

#include <string.h>

#include "rotations.h"

static ptrdiff_t *allocate_indices(ptrdiff_t count, bool *failed) {
    ptrdiff_t *array = calloc((size_t)count + 1, sizeof(ptrdiff_t));
    if (!array) {
        *failed = true;
    }
    return array;
}

/* Go through every stage at which each row is open. Without `next`, only count them. */
static void list_open_rows(Border *self, ptrdiff_t *next) {
    const BorderRows *rows = &self->qp->border;
    for (ptrdiff_t r = 0; r < rows->count; r++) {
        ptrdiff_t e = rows->start[r];
        if (e == rows->start[r + 1]) {
            continue;
        }
        const ptrdiff_t first = rows->stage[e], last = rows->stage[rows->start[r + 1] - 1];
        for (ptrdiff_t k = first; k <= last; k++) {
            if (next) {
                self->row[next[k]] = r;
                self->entry[next[k]++] = rows->stage[e] == k ? e++ : -1;
            } else {
                self->open[k + 1]++;
                self->carried[k] += k > first;
            }
        }
    }
}

bool border_allocate(Border *self, const StageQP *qp) {
    const ptrdiff_t stages = qp->stages, size = qp->controls + qp->states;
    bool failed = false;
    *self = (Border){.qp = qp};
    if (!qp->border.count) {
        return true;
    }
    self->open = allocate_indices(stages, &failed);
    self->carried = allocate_indices(stages, &failed);
    if (failed) {
        return false;
    }
    list_open_rows(self, NULL);
    for (ptrdiff_t k = 0; k < stages; k++) {
        self->most_open = self->open[k + 1] > self->most_open ? self->open[k + 1] : self->most_open;
        self->open[k + 1] += self->open[k];
    }
    const ptrdiff_t places = self->open[stages], most = self->most_open;
    ptrdiff_t *next = allocate_indices(stages, &failed);
    self->row = allocate_indices(places, &failed);
    self->entry = allocate_indices(places, &failed);
    self->later = allocate_indices(most, &failed);
    self->reading = allocate_indices(most, &failed);
    self->control_rows = allocate(places * qp->controls, &failed);
    self->sums = allocate(qp->border.count, &failed);
    self->tail = allocate(most, &failed);
    for (int i = 0; i < 2; i++) {
        self->heads[i] = allocate(size * most, &failed);
        self->triangles[i] = allocate(most * most, &failed);
    }
    if (!failed) {
        memcpy(next, self->open, (size_t)stages * sizeof(ptrdiff_t));
        list_open_rows(self, next);
    }
    free(next);
    return !failed;
}

void border_free(Border *self) {
    void *arrays[] = {self->open,        self->carried,  self->row,          self->entry,
                      self->later,       self->reading,  self->control_rows, self->sums,
                      self->tail,        self->heads[0], self->heads[1],     self->triangles[0],
                      self->triangles[1]};
    for (size_t i = 0; i < sizeof(arrays) / sizeof(*arrays); i++) {
        free(arrays[i]);
    }
}

INLINE void rotate_all(double *restrict own, double *restrict row, ptrdiff_t from, ptrdiff_t to,
                       Rotation by) {
    for (ptrdiff_t j = from; j < to; j++) {
        rotate(own + j, row + j, by);
    }
}

/* Take a row's entries for the stage itself into its factor. Its tail is zero before `from`. */
INLINE double rotate_into_stage(const Border *self, ptrdiff_t k, double *factor, double *row,
                                double *tail, ptrdiff_t from, double weight) {
    const ptrdiff_t size = self->qp->controls + self->qp->states;
    for (ptrdiff_t i = 0; i < size; i++) {
        if (row[i] != 0.0) {
            const Rotation by = rotation(factor + i * size + i, &weight, row[i]);
            rotate_all(factor + i * size, row, i + 1, size, by);
            rotate_all(self->heads[k % 2] + i * self->most_open, tail, from, self->carried[k], by);
        }
    }
    return weight;
}

/* Set the tail, from place `from` on, to a row of the next stage's factor. A sum there is the sum
 * here plus what this stage adds, so the row gains entries for this stage too. */
INLINE void substitute(const Border *self, ptrdiff_t k, const double *source, ptrdiff_t from,
                       ptrdiff_t readers, double *restrict tail, double *restrict row) {
    const ptrdiff_t size = self->qp->controls + self->qp->states;
    const ptrdiff_t count = self->open[k + 1] - self->open[k];
    for (ptrdiff_t j = from; j < count; j++) {
        tail[j] = source && self->later[j] >= 0 ? source[self->later[j]] : 0.0;
    }
    for (ptrdiff_t i = readers - 1; i >= 0 && self->reading[i] >= from; i--) {
        const ptrdiff_t j = self->reading[i];
        const double *entry = self->qp->border.entries + self->entry[self->open[k] + j] * size;
        for (ptrdiff_t c = 0; c < size; c++) {
            row[c] += tail[j] * entry[c];
        }
    }
}

INLINE void factor_stage(Border *self, ptrdiff_t k, double *factor, double *state_rows,
                         const double *state_weights, ptrdiff_t stride, const double *weights,
                         double pin_weight, double *row) {
    const StageQP *qp = self->qp;
    const ptrdiff_t m = qp->controls, n = qp->states, size = m + n, most = self->most_open;
    const ptrdiff_t base = self->open[k], count = self->open[k + 1] - base;
    const ptrdiff_t carried = self->carried[k], next = 1 - k % 2;
    double *head = self->heads[k % 2], *triangle = self->triangles[k % 2];
    ptrdiff_t readers = 0;
    for (ptrdiff_t j = 0, place = 0; j < count; j++) {
        const ptrdiff_t r = self->row[base + j];
        self->later[j] = qp->border.stage[qp->border.start[r + 1] - 1] > k ? place++ : -1;
        if (self->entry[base + j] >= 0) {
            self->reading[readers++] = j;
        }
    }
    for (ptrdiff_t i = 0; i < size; i++) {
        memset(head + i * most, 0, (size_t)carried * sizeof(double));
    }

    /* Taken from the last to the first, the sums' rows stay triangular. */
    for (ptrdiff_t j = count - 1; j >= 0; j--) {
        const ptrdiff_t later = self->later[j], role = qp->border.role[self->row[base + j]];
        const double *source = later < 0 ? NULL : self->triangles[next] + later * most;
        double weight = source             ? source[later]
                        : role == SQUARE   ? 1.0
                        : role == EQUALITY ? pin_weight
                                           : weights[qp->first[qp->stages] + role];
        double *tail = triangle + j * most;
        if (self->entry[base + j] >= 0) {
            memcpy(row, qp->border.entries + self->entry[base + j] * size,
                   (size_t)size * sizeof(double));
        } else {
            memset(row, 0, (size_t)size * sizeof(double));
        }
        tail[j] = 1.0;
        substitute(self, k, source, j + 1, readers, tail, row);
        tail[j] = larger(rotate_into_stage(self, k, factor, row, tail, j, weight), TINY);
    }

    for (ptrdiff_t i = 0; state_rows && i < n; i++) {
        double *tail = self->tail, *own = state_rows + i * size;
        substitute(self, k, self->heads[next] + (m + i) * most, 0, readers, tail, own);
        double weight = rotate_into_stage(self, k, factor, own, tail, 0, state_weights[i * stride]);
        for (ptrdiff_t j = 0; j < carried; j++) {
            if (tail[j] != 0.0) {
                const Rotation by = rotation(triangle + j * most + j, &weight, tail[j]);
                rotate_all(triangle + j * most, tail, j + 1, carried, by);
            }
        }
    }
    for (ptrdiff_t i = 0; i < m; i++) {
        memcpy(self->control_rows + base * m + i * carried, head + i * most,
               (size_t)carried * sizeof(double));
    }
}

FOR_AVX2 static void factor_stage_avx2(Border *self, ptrdiff_t k, double *factor,
                                       double *state_rows, const double *state_weights,
                                       ptrdiff_t stride, const double *weights, double pin_weight,
                                       double *row) {
    factor_stage(self, k, factor, state_rows, state_weights, stride, weights, pin_weight, row);
}

void border_factor(Border *self, ptrdiff_t k, double *factor, double *state_rows,
                   const double *state_weights, ptrdiff_t stride, const double *weights,
                   double pin_weight, double *scratch) {
    if (HAS_AVX2) {
        factor_stage_avx2(self, k, factor, state_rows, state_weights, stride, weights, pin_weight,
                          scratch);
    } else {
        factor_stage(self, k, factor, state_rows, state_weights, stride, weights, pin_weight,
                     scratch);
    }
}

void border_start_backward(const Border *self, const double *forces) {
    const StageQP *qp = self->qp;
    for (ptrdiff_t r = 0; r < qp->border.count; r++) {
        const ptrdiff_t role = qp->border.role[r];
        self->sums[r] = role < 0 ? 0.0 : forces[qp->first[qp->stages] + role];
    }
}

void border_add_forces(const Border *self, ptrdiff_t k, double *total) {
    const ptrdiff_t size = self->qp->controls + self->qp->states;
    for (ptrdiff_t place = self->open[k]; place < self->open[k + 1]; place++) {
        for (ptrdiff_t c = 0; c < size && self->entry[place] >= 0; c++) {
            total[c] += self->sums[self->row[place]] *
                        self->qp->border.entries[self->entry[place] * size + c];
        }
    }
}

void border_pass_back(const Border *self, ptrdiff_t k, const double *total, double sign) {
    const ptrdiff_t m = self->qp->controls, base = self->open[k], carried = self->carried[k];
    for (ptrdiff_t i = 0; i < m; i++) {
        const double *own = self->control_rows + base * m + i * carried, lead = sign * total[i];
        for (ptrdiff_t j = 0; j < carried; j++) {
            self->sums[self->row[base + j]] += own[j] * lead;
        }
    }
}

void border_clear(const Border *self) {
    for (ptrdiff_t r = 0; r < self->qp->border.count; r++) {
        self->sums[r] = 0.0;
    }
}

void border_shift(const Border *self, ptrdiff_t k, const double *factor, double *reduced) {
    const ptrdiff_t m = self->qp->controls, size = m + self->qp->states;
    const ptrdiff_t base = self->open[k], carried = self->carried[k];
    for (ptrdiff_t j = 0; j < carried; j++) {
        self->tail[j] = self->sums[self->row[base + j]];
    }
    for (ptrdiff_t i = 0; i < m; i++) {
        const double *own = self->control_rows + base * m + i * carried;
        reduced[i] += factor[i * size + i] * dot(own, self->tail, carried);
    }
}

void border_read(const Border *self, ptrdiff_t k, const double *step) {
    const ptrdiff_t size = self->qp->controls + self->qp->states;
    for (ptrdiff_t place = self->open[k]; place < self->open[k + 1]; place++) {
        if (self->entry[place] >= 0) {
            const double *entry = self->qp->border.entries + self->entry[place] * size;
            self->sums[self->row[place]] += dot(entry, step, size);
        }
    }
}

void border_report(const Border *self, double *moves) {
    const StageQP *qp = self->qp;
    for (ptrdiff_t r = 0; r < qp->border.count; r++) {
        if (qp->border.role[r] >= 0) {
            moves[qp->first[qp->stages] + qp->border.role[r]] = self->sums[r];
        }
    }
}

double border_value(const BorderRows *rows, ptrdiff_t r, const double *z, ptrdiff_t size) {
    double value = 0.0;
    for (ptrdiff_t e = rows->start[r]; e < rows->start[r + 1]; e++) {
        value += dot(rows->entries + e * size, z + rows->stage[e] * size, size);
    }
    return value;
}

double border_update_slope(const StageQP *qp, const double *step, double length, double *slope) {
    const BorderRows *rows = &qp->border;
    const ptrdiff_t size = qp->controls + qp->states;
    double rise = 0.0;
    for (ptrdiff_t r = 0; r < rows->count; r++) {
        if (rows->role[r] != SQUARE) {
            continue;
        }
        const double change = length * border_value(rows, r, step, size);
        for (ptrdiff_t e = rows->start[r]; e < rows->start[r + 1]; e++) {
            for (ptrdiff_t c = 0; c < size; c++) {
                slope[rows->stage[e] * size + c] += change * rows->entries[e * size + c];
            }
        }
        rise += 0.5 * change * change;
    }
    return rise;
}
