/* The values of a piecewise polynomial. Each depends on its own t alone. */
#include <float.h>
#include <math.h>

#include "native.h"

/* points.py has the same fields in the same order. */
typedef struct {
    ptrdiff_t cells, count; /* count is the degree plus 1 */
    ptrdiff_t accurate;     /* whether to sum as if in twice the precision, and round once */
    double start, length;   /* the knots are in (t - start) / length */
    const double *knots;    /* (cells + 1), rising from 0 to 1 */
    const double *powers;   /* (cells, count), ascending, of the position in the cell */
    const double *at_knots; /* (cells + 1) */
    const double *bounds;   /* (2, cells), to which the values inside each cell are clipped */
} Pieces;

/* Times beyond the ends are moved to them. The values are written `stride` apart. */
EXPORT void splines_piece_values(const Pieces *pieces, const double *t, ptrdiff_t count,
                                 double *values, ptrdiff_t stride);
EXPORT double splines_piece_value(const Pieces *pieces, double t);

/* Veltkamp's split: the leading 26 bits, whose products are exact. */
INLINE double high_half(double x) {
    const double scaled = 134217729.0 * x;
    return scaled - (scaled - x);
}

/* The compensated Horner scheme of Graillat, Langlois and Louvet (2005). */
static double compensated(const double *powers, ptrdiff_t count, double x) {
    const double x_high = high_half(x), x_low = x - x_high;
    double total = powers[count - 1], error = 0.0;
    for (ptrdiff_t i = count - 2; i >= 0; i--) {
        const double product = total * x, high = high_half(total), low = total - high;
        const double lost = ((high * x_high - product) + high * x_low + low * x_high) + low * x_low;
        total = product + powers[i];
        const double added = total - product;
        error = error * x + (lost + ((product - (total - added)) + (powers[i] - added)));
    }
    return total + error;
}

/* A bound, for positions in [0, 1], on the error of all but the last sum of the plain scheme.
 * Power i is rounded 2 i times and once more with the error; the careful scheme has its own. */
static double plain_error(const double *powers, ptrdiff_t count) {
    const double second_order = 4.0 * (double)(count * count) * DBL_EPSILON * DBL_EPSILON;
    double error = second_order * fabs(powers[0]);
    for (ptrdiff_t i = 1; i < count; i++) {
        error += (DBL_EPSILON * ((double)i + 0.6) + second_order) * fabs(powers[i]);
    }
    return error;
}

/* The last cell that starts at or before tau. */
INLINE ptrdiff_t locate(const Pieces *pieces, double tau) {
    ptrdiff_t cell = 0;
    for (ptrdiff_t left = pieces->cells; left > 1; left -= left / 2) {
        cell += pieces->knots[cell + left / 2] <= tau ? left / 2 : 0;
    }
    return cell;
}

INLINE void values_sized(const Pieces *pieces, const double *t, ptrdiff_t points, double *values,
                         ptrdiff_t stride, ptrdiff_t count) {
    const Pieces own = *pieces;
    const double *powers = own.powers;
    double left = 1.0, right = 0.0, error = 0.0;
    ptrdiff_t cell = 0;
    for (ptrdiff_t j = 0; j < points; j++) {
        const double tau = smaller(larger((t[j] - own.start) / own.length, 0.0), 1.0);
        if (!(left < tau && tau < right)) {
            cell = locate(&own, tau);
            left = own.knots[cell];
            right = own.knots[cell + 1];
            powers = own.powers + cell * count;
            error = own.accurate ? plain_error(powers, count) : 0.0;
            if (tau == left || tau == right) {
                values[j * stride] = own.at_knots[tau == right ? cell + 1 : cell];
                continue;
            }
        }
        const double x = (tau - left) / (right - left);
        double rise = 0.0;
        for (ptrdiff_t i = count - 1; i > 0; i--) {
            rise = (rise + powers[i]) * x;
        }
        /* The careful scheme is spared where the plain one's error cannot change the rounding. */
        double value = (rise - error) + powers[0];
        if (value != (rise + error) + powers[0]) {
            value = compensated(powers, count, x);
        }
        value = larger(own.bounds[cell], value);
        values[j * stride] = smaller(own.bounds[own.cells + cell], value);
    }
}

void splines_piece_values(const Pieces *pieces, const double *t, ptrdiff_t count, double *values,
                          ptrdiff_t stride) {
    if (pieces->count == 4) {
        values_sized(pieces, t, count, values, stride, 4);
    } else {
        values_sized(pieces, t, count, values, stride, pieces->count);
    }
}

double splines_piece_value(const Pieces *pieces, double t) {
    double value;
    splines_piece_values(pieces, &t, 1, &value, 1);
    return value;
}
