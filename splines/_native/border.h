/* The border of a stage QP in the Riccati recursion: rows that read several stages.
 *
 * While a row is open, from its first stage to its last, the sum of what it has read so far is one
 * more state. The cost to go is triangular in those sums, and a stage keeps it so. A stage with L
 * open rows thus costs size * L^2, and not the L^3 of as many ordinary states.
 */
#ifndef SPLINES_BORDER_H
#define SPLINES_BORDER_H

#include "native.h"
#include "stage_qp.h"

typedef struct {
    const StageQP *qp;

    /* The rows that are open in stage k, in order, have the places from open[k] to open[k + 1].
     * The first carried[k] of them have read an earlier stage. */
    ptrdiff_t *open, *carried;
    ptrdiff_t *row, *entry; /* at each place: the row, and its entry for that stage or -1 */
    ptrdiff_t most_open;

    double *control_rows; /* controls for each place: the factor's entries for the sums */
    double *heads[2];     /* (size, most_open): the same for a whole stage, and for the next */
    double
        *triangles[2];  /* (most_open, most_open): the factor of the sums, with D on the diagonal */
    double *sums;       /* (count): a value or a multiplier for each row */
    double *tail;       /* (most_open): scratch for one row's entries for the sums */
    ptrdiff_t *later;   /* (most_open): each open row's place in the next stage, or -1 */
    ptrdiff_t *reading; /* (most_open): the open rows that have an entry */
} Border;

/* Returns false if memory ran out. Either way, border_free must follow. */
bool border_allocate(Border *self, const StageQP *qp);
void border_free(Border *self);

/* Add the open rows and the cost to go to the factor of stage k. The `state_rows` (states, size)
 * are those of the next stage's factor for its state, seen through the dynamics, with the pivots
 * `state_weights` at a `stride`; they are NULL for the last stage, and are overwritten. */
void border_factor(Border *self, ptrdiff_t k, double *factor, double *state_rows,
                   const double *state_weights, ptrdiff_t stride, const double *weights,
                   double pin_weight, double *scratch);

/* The backward sweep: start it, add the rows' forces to a stage, and pass its controls' back. */
void border_start_backward(const Border *self, const double *forces);
void border_add_forces(const Border *self, ptrdiff_t k, double *total);
void border_pass_back(const Border *self, ptrdiff_t k, const double *total, double sign);

/* The forward sweep: start it, shift a stage's reduced gradient by the sums so far, add its own
 * step to them, and at the end report the inequalities' moves. */
void border_clear(const Border *self);
void border_shift(const Border *self, ptrdiff_t k, const double *factor, double *reduced);
void border_read(const Border *self, ptrdiff_t k, const double *step);
void border_report(const Border *self, double *moves);

/* Row r times z (stages, size). */
double border_value(const BorderRows *rows, ptrdiff_t r, const double *z, ptrdiff_t size);

/* Add the change of the squares' gradient over length * step, and return their own rise. */
double border_update_slope(const StageQP *qp, const double *step, double length, double *slope);

#endif
