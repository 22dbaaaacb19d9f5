/* What a point of a chain costs, and how well it keeps the equalities. */
#include "chain.h"

#include <math.h>

/* The change of the cost from `start`, or from zero if that is NULL. `work` has room for a block.
 */
EXPORT double splines_chain_rise(const Chain *qp, const double *start, const double *end,
                                 double *work);

/* The greatest defect, as a share of the size of the states in it, or of 1 if they are larger.
 * NaN if z is not finite. `work` has room for a state. */
EXPORT double splines_chain_worst_defect(const Chain *qp, const double *z, double *work);

double splines_chain_rise(const Chain *qp, const double *start, const double *end, double *work) {
    const ptrdiff_t size = qp->controls + qp->states;
    double rise = 0.0;
    for (ptrdiff_t k = 0; k < qp->stages; k++) {
        double own = 0.0;
        for (ptrdiff_t i = 0; i < size; i++) {
            work[i] = 0.5 * (end[k * size + i] + (start ? start[k * size + i] : 0.0));
        }
        for (ptrdiff_t i = 0; i < size; i++) {
            const double move = end[k * size + i] - (start ? start[k * size + i] : 0.0);
            own += move * chain_slope(qp, k, i, work, size);
        }
        rise += own;
    }
    return rise;
}

INLINE double worse(double worst, double defect, double size) {
    return fabs(defect) <= worst * size || isnan(worst) ? worst : fabs(defect) / size;
}

double splines_chain_worst_defect(const Chain *qp, const double *z, double *work) {
    const ptrdiff_t n = qp->states, size = qp->controls + n;
    double worst = 0.0, *sizes = work;
    for (ptrdiff_t i = 0; i < n; i++) {
        sizes[i] = 0.0;
        for (ptrdiff_t k = 0; k < qp->stages; k++) {
            sizes[i] = larger(fabs(z[k * size + qp->controls + i]), sizes[i]);
        }
        sizes[i] = smaller(sizes[i], 1.0);
    }
    for (ptrdiff_t k = 0; k < qp->stages; k++) {
        for (ptrdiff_t i = 0; k < qp->stages - 1 && i < n; i++) {
            worst = worse(worst, step_defect(qp, z, k, i), sizes[i]);
        }
        for (ptrdiff_t i = 0; i < qp->pins_per_stage; i++) {
            double terms = 0.0;
            for (ptrdiff_t j = 0; j < n; j++) {
                terms += fabs(qp->pins[(k * qp->pins_per_stage + i) * n + j]) * sizes[j];
            }
            worst = worse(worst, pin_defect(qp, z, k, i), terms);
        }
    }
    return worst;
}
