/* A QP with one small block of unknowns z[k] for each stage, and no inequalities:
 *
 *     minimise    the sum over k of  z[k]' hessian[k] z[k] / 2 + gradient[k]' z[k]
 *     subject to  state(z[k + 1]) = step[k] z[k]
 *                 pins[k] state(z[k]) = pin_values[k]
 *
 * A block has size = controls + states entries, and ends in its state.
 */
#ifndef SPLINES_CHAIN_H
#define SPLINES_CHAIN_H

#include "native.h"

/* chain.py has the same fields in the same order. */
typedef struct {
    ptrdiff_t stages, controls, states, pins_per_stage;
    const double *hessian;    /* (stages, size, size), symmetric and positive semidefinite */
    const double *gradient;   /* (stages, size) */
    const double *step;       /* (stages - 1, states, size) */
    const double *pins;       /* (stages, pins_per_stage, states), padded with zero rows */
    const double *pin_values; /* (stages, pins_per_stage) */
} Chain;

/* Entry i of the cost's gradient in stage k, at that stage's unknowns. */
INLINE double chain_slope(const Chain *qp, ptrdiff_t k, ptrdiff_t i, const double *own,
                          ptrdiff_t size) {
    return dot(qp->hessian + (k * size + i) * size, own, size) + qp->gradient[k * size + i];
}

/* What z lacks for state i to follow from stage k, and for pin i of stage k to hold. */
INLINE double step_defect(const Chain *qp, const double *z, ptrdiff_t k, ptrdiff_t i) {
    const ptrdiff_t size = qp->controls + qp->states;
    const double reached = dot(qp->step + (k * qp->states + i) * size, z + k * size, size);
    return z[(k + 1) * size + qp->controls + i] - reached;
}

INLINE double pin_defect(const Chain *qp, const double *z, ptrdiff_t k, ptrdiff_t i) {
    const ptrdiff_t n = qp->states, at = k * qp->pins_per_stage + i;
    return qp->pin_values[at] - dot(qp->pins + at * n, z + (k + 1) * (qp->controls + n) - n, n);
}

#endif
