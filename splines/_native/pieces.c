/* A piecewise polynomial: its powers from a system's equations, and its values. Each value depends
 * on its own t alone. */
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

/* Complete the Taylor series (count, cells, width) of (x, u), in powers of the position in each
 * cell, where x' = dynamics (n, width) @ (x, u). It holds the inputs and the first states. */
EXPORT void splines_taylor_series(double *series, ptrdiff_t count, ptrdiff_t cells, ptrdiff_t n,
                                  ptrdiff_t width, const double *dynamics, const double *widths);

void splines_taylor_series(double *series, ptrdiff_t count, ptrdiff_t cells, ptrdiff_t n,
                           ptrdiff_t width, const double *dynamics, const double *widths) {
    for (ptrdiff_t power = 1; power < count; power++) {
        for (ptrdiff_t k = 0; k < cells; k++) {
            const double *before = series + ((power - 1) * cells + k) * width;
            const double share = widths[k] / (double)power;
            for (ptrdiff_t i = 0; i < n; i++) {
                series[(power * cells + k) * width + i] =
                    dot(dynamics + i * width, before, width) * share;
            }
        }
    }
}

enum { RUN = 256 }; /* points that are taken at a time */

/* Veltkamp's split: the leading 26 bits, whose products are exact. */
INLINE double high_half(double x) {
    const double scaled = 134217729.0 * x;
    return scaled - (scaled - x);
}

/* The compensated Horner scheme of Graillat, Langlois and Louvet (2005). */
INLINE double compensated(const double *powers, ptrdiff_t count, double x) {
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

INLINE double plain(const double *powers, ptrdiff_t count, double x) {
    double total = powers[count - 1];
    for (ptrdiff_t i = count - 2; i >= 0; i--) {
        total = total * x + powers[i];
    }
    return total;
}

/* The last cell that starts at or before tau. */
INLINE ptrdiff_t locate(const Pieces *pieces, double tau) {
    ptrdiff_t cell = 0;
    for (ptrdiff_t left = pieces->cells; left > 1; left -= left / 2) {
        cell += pieces->knots[cell + left / 2] <= tau ? left / 2 : 0;
    }
    return cell;
}

/* Replace times inside one cell by the values there. With a constant count, this vectorises. */
INLINE void values_in_cell(const Pieces *pieces, ptrdiff_t cell, double *restrict run,
                           ptrdiff_t length, ptrdiff_t count) {
    const double *restrict powers = pieces->powers + cell * count;
    const double left = pieces->knots[cell], width = pieces->knots[cell + 1] - left;
    const double low = pieces->bounds[cell], high = pieces->bounds[pieces->cells + cell];
    for (ptrdiff_t j = 0; pieces->accurate && j < length; j++) {
        run[j] = smaller(high, larger(low, compensated(powers, count, (run[j] - left) / width)));
    }
    for (ptrdiff_t j = 0; !pieces->accurate && j < length; j++) {
        run[j] = smaller(high, larger(low, plain(powers, count, (run[j] - left) / width)));
    }
}

INLINE void all_values(const Pieces *given, const double *t, ptrdiff_t points, double *values,
                       ptrdiff_t stride) {
    const Pieces own = *given, *pieces = &own;
    double run[RUN];
    for (ptrdiff_t start = 0; start < points; start += RUN) {
        const ptrdiff_t length = points - start < RUN ? points - start : RUN;
        for (ptrdiff_t j = 0; j < length; j++) {
            run[j] = smaller(larger((t[start + j] - own.start) / own.length, 0.0), 1.0);
        }
        for (ptrdiff_t first = 0, end = 1; first < length; first = end++) {
            const ptrdiff_t cell = locate(pieces, run[first]);
            const double left = own.knots[cell], right = own.knots[cell + 1];
            if (run[first] == left || run[first] == right) {
                run[first] = own.at_knots[run[first] == right ? cell + 1 : cell];
                continue;
            }
            while (end < length && left < run[end] && run[end] < right) {
                end++;
            }
            if (own.count == 4) {
                values_in_cell(pieces, cell, run + first, end - first, 4);
            } else if (own.count == 6) {
                values_in_cell(pieces, cell, run + first, end - first, 6);
            } else if (own.count == 8) {
                values_in_cell(pieces, cell, run + first, end - first, 8);
            } else {
                values_in_cell(pieces, cell, run + first, end - first, own.count);
            }
        }
        for (ptrdiff_t j = 0; j < length; j++) {
            values[(start + j) * stride] = run[j];
        }
    }
}

FOR_AVX2 static void all_values_avx2(const Pieces *pieces, const double *t, ptrdiff_t points,
                                     double *values, ptrdiff_t stride) {
    all_values(pieces, t, points, values, stride);
}

void splines_piece_values(const Pieces *pieces, const double *t, ptrdiff_t count, double *values,
                          ptrdiff_t stride) {
    if (HAS_AVX2) {
        all_values_avx2(pieces, t, count, values, stride);
    } else {
        all_values(pieces, t, count, values, stride);
    }
}

double splines_piece_value(const Pieces *pieces, double t) {
    double value;
    splines_piece_values(pieces, &t, 1, &value, 1);
    return value;
}
