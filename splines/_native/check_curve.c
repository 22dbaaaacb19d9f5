/* The checker's passes over the cells of a curve. It shares nothing with the solver's files.
 *
 * proof.py says what the bounds are for. The width of (x, u) is n + p.
 */
#include <float.h>
#include <math.h>

#include "native.h"

/* check.py has the same fields in the same order. */
typedef struct {
    ptrdiff_t cells, n, width, count; /* count is the series' degree plus 1 */
    const double *dynamics;           /* (n, width): [A B] */
    const double *widths;             /* (cells) */
    const double *states;             /* (cells + 1, n) */
    const double *series;             /* (count, cells, width): the powers of (x, u) */
    double *errors;   /* (cells, width): how far the series can be from the true (x, u) */
    double *rounding; /* (cells, width): how much rounding the curve may use */
} Path;

enum { NOT_FINITE = 1, JUMPS = 2, HAS_TAIL = 4 };

/* Set the errors to what rounding can have done to the series, and the rounding to `allowed` times
 * that, less what is owed to the `origin` (n) of the states alone. Two cells may part by that and
 * by `continuity` of a state's size. Returns a sum of the flags above. `work` is (3, width). */
EXPORT int splines_check_path(const Path *path, const double *origin, double allowed,
                              double continuity, double *work);

/* For the signal row (width): its powers (cells, count), and in `table` (3, cells + 1) its value at
 * each knot and the greater error and rounding of the cells beside it. `range` is set to its least
 * and greatest value at the ends and the middles of the cells. */
EXPORT void splines_check_signal(const Path *path, const double *row, double *powers, double *table,
                                 double *range);

/* Set areas (cells) to the integral over [0, 1] of the positive part of each polynomial, given its
 * Bernstein coefficients (cells, count). `work` is (MOST_HALVINGS + 1, count). */
EXPORT void splines_check_excess(const double *coefficients, ptrdiff_t cells, ptrdiff_t count,
                                 double *areas, double *work);

enum { MOST_HALVINGS = 40 }; /* check.py has the same */

/* The most products in a row of the dynamics, counting every input. */
static double most_products(const Path *path) {
    ptrdiff_t most = 0;
    for (ptrdiff_t i = 0; i < path->n; i++) {
        ptrdiff_t own = 0;
        for (ptrdiff_t j = 0; j < path->n; j++) {
            own += path->dynamics[i * path->width + j] != 0.0;
        }
        most = own > most ? own : most;
    }
    return (double)(most + path->width - path->n);
}

/* Run the recurrence of the series on the sizes of its terms. Power i has been through i steps of
 * it, then one conversion and one sum. */
static void bound_drift(const Path *path, ptrdiff_t k, double first, double further, double *terms,
                        double *next) {
    const ptrdiff_t n = path->n, width = path->width;
    double *drift = path->errors + k * width;
    for (ptrdiff_t j = 0; j < width; j++) {
        drift[j] = 0.0;
        next[j] = fabs(path->series[k * width + j]);
    }
    for (ptrdiff_t power = 0; power < path->count; power++) {
        for (ptrdiff_t j = 0; j < width; j++) {
            terms[j] = j < n ? next[j] : fabs(path->series[(power * path->cells + k) * width + j]);
            drift[j] += (first + further * (double)power) * terms[j];
        }
        for (ptrdiff_t i = 0; i < n; i++) {
            double total = 0.0;
            for (ptrdiff_t j = 0; j < width; j++) {
                total += terms[j] * fabs(path->dynamics[i * width + j]);
            }
            next[i] = total * (path->widths[k] / (double)(power + 1));
        }
    }
}

/* Whether cell k ends away from the next state, and whether its series has further terms. */
static int ending(const Path *path, ptrdiff_t k, const double *sizes, double continuity) {
    const ptrdiff_t n = path->n, width = path->width, stride = path->cells * width;
    const double *last = path->series + (path->count - 1) * stride + k * width;
    int flags = 0;
    for (ptrdiff_t j = 0; j < width; j++) {
        double end = 0.0;
        for (ptrdiff_t power = 0; power < path->count; power++) {
            end += path->series[power * stride + k * width + j];
        }
        flags |= isfinite(end) ? 0 : NOT_FINITE;
        if (j < n) {
            const double state = path->states[(k + 1) * n + j];
            const double size = smaller(sizes[j], larger(fabs(state), 1.0));
            const double most = continuity * size + path->rounding[k * width + j];
            flags |= fabs(end - state) <= most && isfinite(state) ? 0 : JUMPS;
            flags |= dot(path->dynamics + j * width, last, n) == 0.0 ? 0 : HAS_TAIL;
        }
    }
    return flags;
}

int splines_check_path(const Path *path, const double *origin, double allowed, double continuity,
                       double *work) {
    const ptrdiff_t n = path->n, width = path->width;
    const double first = (double)(n + path->count + 3) * (DBL_EPSILON / 2);
    const double further = (most_products(path) + 2.0) * (DBL_EPSILON / 2);
    double *sizes = work + 2 * width;
    int flags = 0;
    for (ptrdiff_t i = 0; i < n; i++) {
        sizes[i] = 0.0;
        for (ptrdiff_t k = 0; k <= path->cells; k++) {
            sizes[i] = larger(fabs(path->states[k * n + i] + origin[i]), sizes[i]);
        }
    }
    for (ptrdiff_t k = 0; k < path->cells; k++) {
        bound_drift(path, k, first, further, work, work + width);
        for (ptrdiff_t j = 0; j < width; j++) {
            /* An origin far from the curve adds rounding that counts against it. */
            const double far = j < n ? larger(fabs(path->states[k * n + j]) - sizes[j], 0.0) : 0.0;
            const double own = path->errors[k * width + j] - first * far;
            path->rounding[k * width + j] = allowed * larger(own, 0.0);
        }
        flags |= ending(path, k, sizes, continuity);
    }
    return flags;
}

/* Set out (cells + 1) to the greater of the two cells' bounds (cells, width) on a signal. */
static void at_knots(const Path *path, const double *bounds, const double *row, double *out) {
    out[0] = 0.0;
    for (ptrdiff_t k = 0; k < path->cells; k++) {
        double total = 0.0;
        for (ptrdiff_t j = 0; j < path->width; j++) {
            total += bounds[k * path->width + j] * fabs(row[j]);
        }
        out[k] = out[k] >= total || isnan(out[k]) ? out[k] : total;
        out[k + 1] = total;
    }
}

void splines_check_signal(const Path *path, const double *row, double *powers, double *table,
                          double *range) {
    const ptrdiff_t cells = path->cells, width = path->width;
    range[0] = HUGE_VAL;
    range[1] = -HUGE_VAL;
    for (ptrdiff_t k = 0; k < cells; k++, powers += path->count) {
        double middle = 0.0, end = 0.0;
        for (ptrdiff_t power = path->count - 1; power >= 0; power--) {
            powers[power] = dot(path->series + (power * cells + k) * width, row, width);
            middle = 0.5 * middle + powers[power];
            end += powers[power];
        }
        range[0] = smaller(smaller(powers[0], smaller(middle, end)), range[0]);
        range[1] = larger(larger(powers[0], larger(middle, end)), range[1]);
    }
    for (ptrdiff_t k = 0; k <= cells; k++) {
        table[k] = dot(path->states + k * path->n, row, path->n);
    }
    at_knots(path, path->errors, row, table + cells + 1);
    at_knots(path, path->rounding, row, table + 2 * (cells + 1));
}

/* The mean of the coefficients' positive parts is at least the integral, and equal to it where they
 * have one sign. Elsewhere the interval is halved until the two can differ by `rounding` at most.
 * The coefficients are overwritten, and followed by room for each further halving. */
static double excess(double *coefficients, ptrdiff_t count, double rounding, int halvings) {
    double above = 0.0, below = 0.0;
    for (ptrdiff_t i = 0; i < count; i++) {
        above += larger(0.0, coefficients[i]);
        below += larger(0.0, -coefficients[i]);
    }
    if (!(smaller(above, below) > rounding) || halvings == MOST_HALVINGS) {
        return above / (double)count;
    }
    double *left = coefficients + count; /* de Casteljau's averages leave the right half in place */
    for (ptrdiff_t done = 0; done < count; done++) {
        left[done] = coefficients[0];
        for (ptrdiff_t i = 0; i + done + 1 < count; i++) {
            coefficients[i] = 0.5 * (coefficients[i] + coefficients[i + 1]);
        }
    }
    const double first = excess(left, count, 2.0 * rounding, halvings + 1);
    return 0.5 * (first + excess(coefficients, count, 2.0 * rounding, halvings + 1));
}

void splines_check_excess(const double *coefficients, ptrdiff_t cells, ptrdiff_t count,
                          double *areas, double *work) {
    for (ptrdiff_t k = 0; k < cells; k++) {
        double size = 0.0;
        for (ptrdiff_t i = 0; i < count; i++) {
            work[i] = coefficients[k * count + i];
            size += fabs(work[i]);
        }
        areas[k] = excess(work, count, DBL_EPSILON * size, 0);
    }
}
