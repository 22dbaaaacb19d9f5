/* Square-root-free Givens rotations (Gentleman, 1973) on a factor U' D U, with U unit triangular.
 */
#ifndef SPLINES_ROTATIONS_H
#define SPLINES_ROTATIONS_H

#include "native.h"

static const double TINY = 1e-120; /* a pivot whose square and inverse square are still floats */

typedef struct {
    double lead, keep, take;
} Rotation;

/* The rotation that takes the leading entry of a weighted row into a pivot. It updates both. */
INLINE Rotation rotation(double *pivot, double *weight, double lead) {
    const double sum = *pivot + *weight * (lead * lead), inverse = 1.0 / sum;
    const Rotation found = {lead, *pivot * inverse, *weight * lead * inverse};
    *weight = *weight * *pivot * inverse;
    *pivot = sum;
    return found;
}

/* Apply it to one later entry of the pivot's own row, and of the other. */
INLINE void rotate(double *restrict own, double *restrict row, Rotation by) {
    const double entry = *row;
    *row = entry - by.lead * *own;
    *own = by.keep * *own + by.take * entry;
}

#endif
