/* The checker's passes over the cells of a measure. It shares nothing with the solver's files.
 *
 * A load is a polynomial on (x, u) in each cell, (cells, count, width), where width = n + p and
 * dynamics (n, width) is [A B]. forces.py says what the loads are.
 */
#include <stddef.h>

#include "native.h"

/* Add to the loads of some cells (c) the polynomials of a basis (j, used) on some rows (r, width),
 * with the weights (c, j, r). */
EXPORT void splines_check_add_load(double *loads, ptrdiff_t count, ptrdiff_t width,
                                   const ptrdiff_t *cells, const double *weights, ptrdiff_t c,
                                   ptrdiff_t j, const double *basis, ptrdiff_t used,
                                   const double *rows, ptrdiff_t r);

/* Add the costates (cells - 1, n) at the cells' ends, and run a trajectory's Taylor series
 * backwards: the load on each power of the state becomes one on the power below. Afterwards the
 * state's first power and the inputs hold all of it. */
EXPORT void splines_check_fold(double *loads, ptrdiff_t cells, ptrdiff_t count, ptrdiff_t n,
                               ptrdiff_t width, const double *dynamics, const double *widths,
                               const double *costates);

/* Integrate the costate back from each cell's end under densities in powers of 1 - s. Set gradient
 * (length, cells, p) to the powers of what it leaves on the inputs. `work` has room for two loads.
 */
EXPORT void splines_check_costates(const double *densities, ptrdiff_t cells, ptrdiff_t count,
                                   ptrdiff_t n, ptrdiff_t width, const double *dynamics,
                                   const double *widths, const double *costates, ptrdiff_t length,
                                   double *gradient, double *work);

void splines_check_add_load(double *loads, ptrdiff_t count, ptrdiff_t width, const ptrdiff_t *cells,
                            const double *weights, ptrdiff_t c, ptrdiff_t j, const double *basis,
                            ptrdiff_t used, const double *rows, ptrdiff_t r) {
    for (ptrdiff_t entry = 0; entry < r * width; entry++) {
        for (ptrdiff_t i = 0; rows[entry] != 0.0 && i < c; i++) {
            const double *weight = weights + i * j * r + entry / width;
            double *own = loads + cells[i] * count * width + entry % width;
            for (ptrdiff_t power = 0; power < used; power++) {
                double total = 0.0;
                for (ptrdiff_t b = 0; b < j; b++) {
                    total += weight[b * r] * basis[b * used + power];
                }
                own[power * width] += total * rows[entry];
            }
        }
    }
}

void splines_check_fold(double *loads, ptrdiff_t cells, ptrdiff_t count, ptrdiff_t n,
                        ptrdiff_t width, const double *dynamics, const double *widths,
                        const double *costates) {
    for (ptrdiff_t k = 0; k < cells; k++) {
        for (ptrdiff_t power = 0; k < cells - 1 && power < count; power++) {
            for (ptrdiff_t i = 0; i < n; i++) {
                loads[(k * count + power) * width + i] += costates[k * n + i];
            }
        }
        for (ptrdiff_t power = count - 1; power > 0; power--) {
            const double *own = loads + (k * count + power) * width;
            double *below = loads + (k * count + power - 1) * width;
            const double share = widths[k] / (double)power;
            for (ptrdiff_t column = 0; column < width; column++) {
                double total = 0.0;
                for (ptrdiff_t i = 0; i < n; i++) {
                    total += own[i] * dynamics[i * width + column];
                }
                below[column] += total * share;
            }
        }
    }
}

void splines_check_costates(const double *densities, ptrdiff_t cells, ptrdiff_t count, ptrdiff_t n,
                            ptrdiff_t width, const double *dynamics, const double *widths,
                            const double *costates, ptrdiff_t length, double *gradient,
                            double *work) {
    double *costate = work, *rate = work + width;
    for (ptrdiff_t k = 0; k < cells; k++) {
        for (ptrdiff_t i = 0; i < n; i++) {
            costate[i] = costates[k * n + i];
        }
        for (ptrdiff_t power = 0; power < length; power++) {
            for (ptrdiff_t column = 0; column < width; column++) {
                double total = 0.0;
                for (ptrdiff_t i = 0; i < n; i++) {
                    total += costate[i] * dynamics[i * width + column];
                }
                const double density =
                    power < count ? densities[(k * count + power) * width + column] : 0.0;
                rate[column] = widths[k] * total + density;
            }
            for (ptrdiff_t i = 0; i < n; i++) {
                costate[i] = rate[i] / (double)(power + 1);
            }
            for (ptrdiff_t i = n; i < width; i++) {
                gradient[(power * cells + k) * (width - n) + i - n] = rate[i];
            }
        }
    }
}
