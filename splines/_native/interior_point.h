/* Mehrotra's (1992) predictor-corrector method for the stage QP of stage_qp.h. */
#ifndef SPLINES_INTERIOR_POINT_H
#define SPLINES_INTERIOR_POINT_H

#include "native.h"
#include "stage_qp.h"

static const double KEPT = 1e-13; /* by which a row may be broken, well within its room */

/* When to stop. */
typedef struct {
    double cost;           /* at d = 0 */
    double least_cost;     /* the gap is relative to the cost, or to this if it is larger */
    double tol;            /* on that relative gap, and on the share of the first residuals */
    double dual_tolerance; /* an error in the sum of the multipliers that is not worth removing */
    double wide_gap;       /* that of a cold start, which is far above the cost */
} Tolerances;

/* Solve from the positive `slack` and `dual` (count), which become the solution's. Each dual must
 * be below its cap. The solution d is put in `point` (stages, size). Unless the status is SOLVED,
 * these are the last iterate. */
Status interior_point(const StageQP *qp, const Tolerances *tolerances, Watch *watch, double *slack,
                      double *dual, double *point, int *iterations);

#endif
