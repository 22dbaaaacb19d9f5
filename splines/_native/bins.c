/* Passes over increasing points that are binned into the cells of a mesh. */
#include "native.h"

/* points.py has the same fields in the same order. */
typedef struct {
    ptrdiff_t cells;
    const ptrdiff_t *starts; /* (cells + 1): the points of cell k are from starts[k] on */
    const double *left;      /* (cells) */
    const double *widths;    /* (cells) */
    const double *points;
} Bins;

/* Set sums (cells, count) to those of value * position^i. Values are `stride` apart, or all one. */
EXPORT void splines_bin_moments(const Bins *bins, const double *values, ptrdiff_t stride,
                                ptrdiff_t count, double *sums);

/* Evaluate each cell's polynomial (cells, count), in ascending powers, at its points. */
EXPORT void splines_bin_values(const Bins *bins, const double *powers, ptrdiff_t count,
                               double *values);

/* Set energies (cells) to the integral of R(s)^2, where R(s) is `factor` times the sum of the
 * cell's forces beyond s. */
EXPORT void splines_bin_staircase(const Bins *bins, const double *forces, double factor,
                                  double *energies);

enum {
    LANES = 8,       /* partial sums, which the compiler may not reorder */
    RUN = 128,       /* points that are summed in one go; longer runs are halved, to save digits */
    MOST_COUNT = 256 /* of moments; points.py refuses more */
};

INLINE void set_positions(const Bins *bins, ptrdiff_t k, ptrdiff_t first, ptrdiff_t length,
                          double *restrict positions) {
    const double left = bins->left[k], width = bins->widths[k];
    for (ptrdiff_t j = 0; j < length; j++) {
        positions[j] = (bins->points[first + j] - left) / width;
    }
}

static void run_moments(const Bins *bins, ptrdiff_t k, ptrdiff_t first, ptrdiff_t length,
                        const double *values, ptrdiff_t stride, ptrdiff_t count, double *sums) {
    double positions[RUN], terms[RUN];
    const ptrdiff_t padded = (length + LANES - 1) / LANES * LANES;
    set_positions(bins, k, first, length, positions);
    for (ptrdiff_t j = 0; j < length; j++) {
        terms[j] = values[(first + j) * stride];
    }
    for (ptrdiff_t j = length; j < padded; j++) {
        positions[j] = terms[j] = 0.0;
    }
    for (ptrdiff_t i = 0; i < count; i++) {
        double lanes[LANES] = {0.0};
        for (ptrdiff_t j = 0; j < padded; j += LANES) {
            for (int lane = 0; lane < LANES; lane++) {
                lanes[lane] += terms[j + lane];
                terms[j + lane] *= positions[j + lane];
            }
        }
        sums[i] = ((lanes[0] + lanes[4]) + (lanes[2] + lanes[6])) +
                  ((lanes[1] + lanes[5]) + (lanes[3] + lanes[7]));
    }
}

static void pairwise_moments(const Bins *bins, ptrdiff_t k, ptrdiff_t first, ptrdiff_t length,
                             const double *values, ptrdiff_t stride, ptrdiff_t count,
                             double *sums) {
    if (length <= RUN) {
        run_moments(bins, k, first, length, values, stride, count, sums);
        return;
    }
    double others[MOST_COUNT];
    const ptrdiff_t half = length / 2 / LANES * LANES;
    pairwise_moments(bins, k, first, half, values, stride, count, sums);
    pairwise_moments(bins, k, first + half, length - half, values, stride, count, others);
    for (ptrdiff_t i = 0; i < count; i++) {
        sums[i] += others[i];
    }
}

void splines_bin_moments(const Bins *bins, const double *values, ptrdiff_t stride, ptrdiff_t count,
                         double *sums) {
    for (ptrdiff_t k = 0; k < bins->cells; k++, sums += count) {
        const ptrdiff_t first = bins->starts[k], length = bins->starts[k + 1] - first;
        if (length > LANES / 2) {
            pairwise_moments(bins, k, first, length, values, stride, count, sums);
            continue;
        }
        for (ptrdiff_t i = 0; i < count; i++) {
            sums[i] = 0.0;
        }
        for (ptrdiff_t j = first; j < first + length; j++) {
            const double position = (bins->points[j] - bins->left[k]) / bins->widths[k];
            double term = values[j * stride];
            for (ptrdiff_t i = 0; i < count; i++) {
                sums[i] += term;
                term *= position;
            }
        }
    }
}

void splines_bin_values(const Bins *bins, const double *powers, ptrdiff_t count, double *values) {
    double positions[RUN];
    for (ptrdiff_t k = 0; k < bins->cells; k++, powers += count) {
        for (ptrdiff_t first = bins->starts[k]; first < bins->starts[k + 1]; first += RUN) {
            const ptrdiff_t left = bins->starts[k + 1] - first, length = left < RUN ? left : RUN;
            double *restrict own = values + first;
            set_positions(bins, k, first, length, positions);
            for (ptrdiff_t j = 0; j < length; j++) {
                own[j] = powers[count - 1];
            }
            for (ptrdiff_t i = count - 2; i >= 0; i--) {
                const double power = powers[i];
                for (ptrdiff_t j = 0; j < length; j++) {
                    own[j] = own[j] * positions[j] + power;
                }
            }
        }
    }
}

void splines_bin_staircase(const Bins *bins, const double *forces, double factor,
                           double *energies) {
    for (ptrdiff_t k = 0; k < bins->cells; k++) {
        double beyond = 0.0, energy = 0.0;
        for (ptrdiff_t j = bins->starts[k + 1] - 1; j >= bins->starts[k]; j--) {
            const double before = j > bins->starts[k] ? bins->points[j - 1] : bins->left[k];
            beyond += factor * forces[j];
            energy += (bins->points[j] - before) * (beyond * beyond);
        }
        energies[k] = energy / bins->widths[k];
    }
}
