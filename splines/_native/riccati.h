/* Newton systems of a stage QP, solved by a Riccati recursion in factored form.
 *
 * The system's matrix is hessian + rows' diag(weights) rows, on the steps that keep the dynamics
 * and the pins. It is factored backwards in time as U' D U by square-root-free Givens rotations
 * (Gentleman, 1973), which stay accurate when the weights of rows differ by twenty orders of
 * magnitude, as they do for pins and active limits.
 */
#ifndef SPLINES_RICCATI_H
#define SPLINES_RICCATI_H

#include "border.h"
#include "native.h"
#include "rotations.h"
#include "stage_qp.h"

/* A factor is (stages, size, size), with D on each diagonal and the unit triangle U above it. */
typedef struct {
    const StageQP *qp;
    double *cost_factor; /* of the hessian and the pins, which no iteration changes */
    double *factor;      /* of the whole system, with each stage's cost to go */
    double *row;         /* scratch for two rows, and one for each state */
    double *columns;     /* scratch for one stage's rows, transposed */
    double pin_weight;
    Border border;
} Riccati;

/* Returns false if memory ran out. Either way, riccati_free must follow. */
bool riccati_allocate(Riccati *self, const StageQP *qp);
void riccati_free(Riccati *self);

/* Factor the hessian, with the pins as rows of this weight. Returns false if stopped. */
bool riccati_factor_cost(Riccati *self, double pin_weight, Watch *watch);

/* Factor the system with these weights (count) of the rows. Returns false if stopped. */
bool riccati_factor(Riccati *self, const double *weights, Watch *watch);

/* Set d to the gradient slope + rows' forces, reduced to what each stage can choose. */
void riccati_backward(const Riccati *self, const double *slope, const double *forces, double *d);

/* Turn such a d into the Newton step, and set moves (count) to rows d. */
void riccati_forward(const Riccati *self, double *d, double *moves);

/* Set slope to a gradient that has the reduced form d, and in which nothing has to cancel. */
void riccati_expand(const Riccati *self, const double *d, double *slope);

#endif
