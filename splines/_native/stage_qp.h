/* A QP with one small block of unknowns d[k] for each stage, chained by linear dynamics:
 *
 *     minimise    the sum over k of  d[k]' hessian[k] d[k] / 2 + slope[k]' d[k]
 *     subject to  state(d[k + 1]) = step[k] d[k]
 *                 pins[k] state(d[k]) = 0
 *                 rows[r] d[k] <= room[r]   for first[k] <= r < first[k + 1]
 *
 * A row with a finite cap is soft: it may be broken, at a cost of its cap times the excess. Its
 * multiplier is then at most that cap.
 *
 * A block has size = controls + states entries, and ends in its state. The border has further rows,
 * each of which reads several stages. Such a row adds half its square to the cost, or is held at
 * zero, or is at most its room; those rooms follow the others.
 */
#ifndef SPLINES_STAGE_QP_H
#define SPLINES_STAGE_QP_H

#include <stddef.h>

enum { SQUARE = -1, EQUALITY = -2 };

/* Rows in the order of their first stages. Row r has the entries from start[r] to start[r + 1].
 * rows.py has the same fields in the same order. */
typedef struct {
    ptrdiff_t count, inequalities;
    const ptrdiff_t *start; /* (count + 1) */
    const ptrdiff_t *stage; /* of each entry, rising within a row */
    const double *entries;  /* size numbers for each */
    const ptrdiff_t *role;  /* (count): SQUARE, EQUALITY, or its number among the inequalities */
} BorderRows;

typedef struct {
    ptrdiff_t stages, controls, states, pins_per_stage;
    const double *hessian;  /* (stages, size, size), symmetric and positive semidefinite */
    const double *slope;    /* (stages, size) */
    const double *step;     /* (stages - 1, states, size) */
    const double *pins;     /* (stages, pins_per_stage, states), padded with zero rows */
    const double *rows;     /* (count, size) */
    const double *room;     /* (count + border.inequalities) */
    const ptrdiff_t *first; /* (stages + 1), rising from 0 to count */
    BorderRows border;
    const double *caps; /* like room, or NULL if no row is soft */
} StageQP;

#endif
