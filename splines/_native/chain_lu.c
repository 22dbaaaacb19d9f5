/* The conditions for the optimum of a stage QP without inequalities, solved by Gaussian
 * elimination with partial pivoting.
 *
 * Each stage has w unknowns: its m controls, its n states, the multipliers of its pins, and the
 * next costate. Two stages are tied only by -1 between that costate and the next state. So a
 * stage's first w - n columns are eliminated among its own rows, in a panel of w x (w + n), and
 * the last n among 2 n rows, in a panel of 2 n x (n + w). The rows left over pass to the next
 * stage.
 */
#include <math.h>
#include <string.h>

#include "chain.h"

/* chain.py has the same fields in the same order. */
typedef struct {
    Chain qp;
    const double *energy; /* (stages, controls, controls) or NULL, added `price` times */
    const double *first;  /* (states, states) or NULL, added for the first state */
    double *factors;      /* (stages, (w + 2 n) (w + n) + w): the two panels, and the row swaps */
    double price;
    double slack; /* taken from the pins' diagonal in the factors alone, so that they may repeat */
    double size, exponent; /* the determinant's size is size * 2^exponent */
    double cost,
        energy_cost; /* at the last minimum, if there is an energy, which is a part of it */
} LU;

/* Factor the matrix, and set its determinant: zero if a pivot is lost. */
EXPORT void splines_chain_factor(LU *lu);

/* Overwrite each of `count` right-hand sides (stages, w) with its solution, refined so many times.
 * For that, `work` has room for two of them, and for w x w more. */
EXPORT void splines_chain_solve(const LU *lu, double *vectors, ptrdiff_t count, int refinements,
                                double *work);

/* Put in `vector` (stages, w) the minimum of the cost plus force' z, found as a step from `start`.
 * Both are (stages, size), or NULL for zero. */
EXPORT void splines_chain_minimise(LU *lu, const double *start, const double *force, double *vector,
                                   int refinements, double *work);

static const double SCALE = 0x1p256, SCALE_EXPONENT = 256.0;

typedef struct {
    ptrdiff_t m, n, e, size, w;
} Sizes;

INLINE Sizes sizes(ptrdiff_t m, ptrdiff_t n, ptrdiff_t e) {
    return (Sizes){m, n, e, m + n, m + 2 * n + e};
}

static Sizes sizes_of(const LU *lu) {
    return sizes(lu->qp.controls, lu->qp.states, lu->qp.pins_per_stage);
}

/* Cubic splines are most of the work, and get code of their own size. */
static bool is_cubic(const LU *lu) {
    return lu->qp.controls == 2 && lu->qp.states == 2 && !lu->qp.pins_per_stage;
}

INLINE double *factors_of(const LU *lu, ptrdiff_t k, Sizes s) {
    return lu->factors + k * ((s.w + 2 * s.n) * (s.w + s.n) + s.w);
}

/* Write a stage's own block of the matrix, with rows `stride` apart, over zeros. */
INLINE void write_block(const LU *lu, ptrdiff_t k, double *restrict block, ptrdiff_t stride,
                        Sizes s) {
    const ptrdiff_t costate = s.w - s.n;
    for (ptrdiff_t i = 0; i < s.size; i++) {
        for (ptrdiff_t j = 0; j < s.size; j++) {
            block[i * stride + j] = lu->qp.hessian[(k * s.size + i) * s.size + j];
        }
    }
    for (ptrdiff_t i = 0; lu->energy && i < s.m; i++) {
        for (ptrdiff_t j = 0; j < s.m; j++) {
            block[i * stride + j] += lu->price * lu->energy[(k * s.m + i) * s.m + j];
        }
    }
    for (ptrdiff_t i = 0; lu->first && !k && i < s.n; i++) {
        for (ptrdiff_t j = 0; j < s.n; j++) {
            block[(s.m + i) * stride + s.m + j] += lu->first[i * s.n + j];
        }
    }
    for (ptrdiff_t i = s.size; i < costate; i++) {
        bool unused = true;
        for (ptrdiff_t j = 0; j < s.n; j++) {
            const double entry = lu->qp.pins[(k * s.e + i - s.size) * s.n + j];
            block[i * stride + s.m + j] = block[(s.m + j) * stride + i] = entry;
            unused = unused && entry == 0.0;
        }
        block[i * stride + i] = unused ? 1.0 : 0.0;
    }
    for (ptrdiff_t i = costate; i < s.w; i++) {
        if (k == lu->qp.stages - 1) {
            block[i * stride + i] = 1.0;
            continue;
        }
        for (ptrdiff_t j = 0; j < s.size; j++) {
            const double entry = lu->qp.step[(k * s.n + i - costate) * s.size + j];
            block[i * stride + j] = block[j * stride + i] = entry;
        }
    }
}

INLINE void multiply_determinant(LU *lu, double pivot) {
    lu->size *= fabs(pivot);
    while (lu->size > SCALE && lu->size < HUGE_VAL) {
        lu->size /= SCALE;
        lu->exponent += SCALE_EXPONENT;
    }
    while (lu->size < 1.0 / SCALE && lu->size > 0.0) {
        lu->size *= SCALE;
        lu->exponent -= SCALE_EXPONENT;
    }
}

/* Eliminate the first `count` columns of a panel. Each pivot is replaced by its reciprocal, and
 * each entry below it by that row's multiplier. */
INLINE void eliminate(LU *lu, double *restrict panel, double *restrict swaps, ptrdiff_t count,
                      ptrdiff_t rows, ptrdiff_t width) {
    UNROLL
    for (ptrdiff_t i = 0; i < count; i++) {
        ptrdiff_t best = i;
        for (ptrdiff_t r = i + 1; r < rows; r++) {
            best = fabs(panel[r * width + i]) > fabs(panel[best * width + i]) ? r : best;
        }
        swaps[i] = (double)best;
        double *own = panel + i * width;
        for (ptrdiff_t j = i; best != i && j < width; j++) {
            const double entry = own[j];
            own[j] = panel[best * width + j];
            panel[best * width + j] = entry;
        }
        multiply_determinant(lu, own[i]);
        const double inverse = own[i] = 1.0 / own[i];
        for (ptrdiff_t r = i + 1; r < rows; r++) {
            double *row = panel + r * width;
            if (row[i] != 0.0) {
                const double multiplier = row[i] *= inverse;
                for (ptrdiff_t j = i + 1; j < width; j++) {
                    row[j] -= multiplier * own[j];
                }
            }
        }
    }
}

/* Start a stage's first panel with its rows of the matrix. */
INLINE void write_panel(const LU *lu, ptrdiff_t k, Sizes s) {
    const ptrdiff_t width = s.w + s.n, costate = s.w - s.n;
    double *panel = factors_of(lu, k, s);
    memset(panel, 0, (size_t)((s.w + 2 * s.n) * width) * sizeof(double));
    write_block(lu, k, panel, width, s);
    for (ptrdiff_t i = s.size; i < costate; i++) {
        panel[i * width + i] -= lu->slack;
    }
    for (ptrdiff_t i = 0; k < lu->qp.stages - 1 && i < s.n; i++) {
        panel[(costate + i) * width + s.w + i] = -1.0;
    }
}

INLINE void factor_sized(LU *lu, Sizes s) {
    const ptrdiff_t n = s.n, width = s.w + n, costate = s.w - n;
    const size_t states = (size_t)n * sizeof(double), row = (size_t)s.w * sizeof(double);
    lu->size = 1.0;
    lu->exponent = 0.0;
    write_panel(lu, 0, s);
    for (ptrdiff_t k = 0; k < lu->qp.stages; k++) {
        double *first = factors_of(lu, k, s), *second = first + s.w * width;
        double *swaps = second + 2 * n * width, *next = swaps + s.w;
        const bool is_last = k == lu->qp.stages - 1;
        eliminate(lu, first, swaps, costate, s.w, width);
        for (ptrdiff_t i = 0; i < n; i++) {
            memcpy(second + i * width, first + (costate + i) * width + costate, states);
            memcpy(second + i * width + n + s.m, first + (costate + i) * width + s.w, states);
        }
        if (!is_last) {
            write_panel(lu, k + 1, s);
            for (ptrdiff_t i = 0; i < n; i++) {
                second[(n + i) * width + i] = -1.0;
                memcpy(second + (n + i) * width + n, next + (s.m + i) * width, row);
            }
        }
        eliminate(lu, second, swaps + costate, n, 2 * n, width);
        for (ptrdiff_t i = 0; !is_last && i < n; i++) {
            memcpy(next + (s.m + i) * width, second + (n + i) * width + n, row);
        }
    }
}

INLINE void solve_sized(const LU *lu, double *vector, Sizes s) {
    const ptrdiff_t n = s.n, width = s.w + n, costate = s.w - n;
    for (ptrdiff_t k = 0; k < lu->qp.stages; k++) {
        const double *first = factors_of(lu, k, s), *second = first + s.w * width;
        const double *swaps = second + 2 * n * width;
        double *own = vector + k * s.w;
        UNROLL
        for (ptrdiff_t i = 0; i < costate; i++) {
            const double lead = own[(ptrdiff_t)swaps[i]];
            own[(ptrdiff_t)swaps[i]] = own[i];
            own[i] = lead;
            for (ptrdiff_t r = i + 1; r < s.w; r++) {
                own[r] -= first[r * width + i] * lead;
            }
        }
        /* The second panel's rows are the costate's and, m places farther, the next state's. */
        double *tied = own + costate;
        for (ptrdiff_t i = 0; i < n; i++) {
            const ptrdiff_t best = (ptrdiff_t)swaps[costate + i], at = best < n ? best : best + s.m;
            const double lead = tied[at];
            tied[at] = tied[i];
            tied[i] = lead;
            for (ptrdiff_t r = i + 1; r < n; r++) {
                tied[r] -= second[r * width + i] * lead;
            }
            for (ptrdiff_t r = n; k < lu->qp.stages - 1 && r < 2 * n; r++) {
                tied[r + s.m] -= second[r * width + i] * lead;
            }
        }
    }
    for (ptrdiff_t k = lu->qp.stages - 1; k >= 0; k--) {
        const double *first = factors_of(lu, k, s), *second = first + s.w * width;
        const bool is_last = k == lu->qp.stages - 1;
        double *own = vector + k * s.w, *tied = own + costate;
        UNROLL
        for (ptrdiff_t i = n - 1; i >= 0; i--) {
            double total = tied[i] - (is_last ? 0.0 : dot(second + i * width + n, tied + n, s.w));
            for (ptrdiff_t j = n - 1; j > i; j--) {
                total -= second[i * width + j] * tied[j];
            }
            tied[i] = total * second[i * width + i];
        }
        UNROLL
        for (ptrdiff_t i = costate - 1; i >= 0; i--) {
            const double *row = first + i * width;
            double total = own[i] - (is_last ? 0.0 : dot(row + s.w, own + s.w + s.m, n));
            for (ptrdiff_t j = s.w - 1; j > i; j--) {
                total -= row[j] * own[j];
            }
            own[i] = total * row[i];
        }
    }
}

/* Subtract from `residual` the product of the matrix, without its slack, and the vector. */
INLINE void subtract_product(const LU *lu, const double *vector, double *residual, double *block,
                             Sizes s) {
    const ptrdiff_t costate = s.w - s.n;
    for (ptrdiff_t k = 0; k < lu->qp.stages; k++) {
        const double *own = vector + k * s.w;
        double *out = residual + k * s.w;
        memset(block, 0, (size_t)(s.w * s.w) * sizeof(double));
        write_block(lu, k, block, s.w, s);
        for (ptrdiff_t i = 0; i < s.w; i++) {
            double product = dot(block + i * s.w, own, s.w);
            if (i >= costate && k < lu->qp.stages - 1) {
                product -= own[i + s.n + s.m];
            } else if (i >= s.m && i < s.size && k > 0) {
                product -= own[i - s.m - s.n];
            }
            out[i] -= product;
        }
    }
}

INLINE void refined_sized(const LU *lu, double *vector, int refinements, double *work, Sizes s) {
    const ptrdiff_t length = lu->qp.stages * s.w;
    if (refinements) {
        memcpy(work, vector, (size_t)length * sizeof(double));
    }
    solve_sized(lu, vector, s);
    for (int round = 0; round < refinements; round++) {
        double *residual = work + length;
        memcpy(residual, work, (size_t)length * sizeof(double));
        subtract_product(lu, vector, residual, residual + length, s);
        solve_sized(lu, residual, s);
        for (ptrdiff_t i = 0; i < length; i++) {
            vector[i] += residual[i];
        }
    }
}

void splines_chain_factor(LU *lu) {
    if (is_cubic(lu)) {
        factor_sized(lu, sizes(2, 2, 0));
    } else {
        factor_sized(lu, sizes_of(lu));
    }
}

void splines_chain_solve(const LU *lu, double *vectors, ptrdiff_t count, int refinements,
                         double *work) {
    for (ptrdiff_t column = 0; column < count; column++) {
        double *vector = vectors + column * lu->qp.stages * sizes_of(lu).w;
        if (is_cubic(lu)) {
            refined_sized(lu, vector, refinements, work, sizes(2, 2, 0));
        } else {
            refined_sized(lu, vector, refinements, work, sizes_of(lu));
        }
    }
}

INLINE void set_costs(LU *lu, const double *vector, Sizes s) {
    double cost = 0.0, energy = 0.0;
    for (ptrdiff_t k = 0; k < lu->qp.stages; k++) {
        const double *own = vector + k * s.w;
        double stage = 0.0;
        for (ptrdiff_t i = 0; i < s.size; i++) {
            const double bend = dot(lu->qp.hessian + (k * s.size + i) * s.size, own, s.size);
            stage += own[i] * (0.5 * bend + lu->qp.gradient[k * s.size + i]);
        }
        for (ptrdiff_t i = 0; lu->energy && i < s.m; i++) {
            energy += own[i] * dot(lu->energy + (k * s.m + i) * s.m, own, s.m);
        }
        cost += stage;
    }
    lu->energy_cost = 0.5 * lu->price * energy;
    lu->cost = cost + lu->energy_cost;
}

INLINE void write_target(const LU *lu, const double *start, const double *force, double *vector,
                         Sizes s) {
    const Chain *qp = &lu->qp;
    for (ptrdiff_t k = 0; k < qp->stages; k++) {
        double *own = vector + k * s.w;
        for (ptrdiff_t i = 0; i < s.size; i++) {
            own[i] = start ? -chain_slope(qp, k, i, start + k * s.size, s.size)
                           : -qp->gradient[k * s.size + i];
            own[i] -= force ? force[k * s.size + i] : 0.0;
        }
        for (ptrdiff_t i = 0; start && lu->energy && i < s.m; i++) {
            own[i] -= lu->price * dot(lu->energy + (k * s.m + i) * s.m, start + k * s.size, s.m);
        }
        for (ptrdiff_t i = 0; i < s.e; i++) {
            own[s.size + i] = start ? pin_defect(qp, start, k, i) : qp->pin_values[k * s.e + i];
        }
        for (ptrdiff_t i = 0; i < s.n; i++) {
            own[s.w - s.n + i] = start && k < qp->stages - 1 ? step_defect(qp, start, k, i) : 0.0;
        }
    }
}

INLINE void minimise_sized(LU *lu, const double *start, const double *force, double *vector,
                           int refinements, double *work, Sizes s) {
    write_target(lu, start, force, vector, s);
    splines_chain_solve(lu, vector, 1, refinements, work);
    for (ptrdiff_t k = 0; start && k < lu->qp.stages; k++) {
        for (ptrdiff_t i = 0; i < s.size; i++) {
            vector[k * s.w + i] += start[k * s.size + i];
        }
    }
    if (lu->energy) {
        set_costs(lu, vector, s);
    }
}

void splines_chain_minimise(LU *lu, const double *start, const double *force, double *vector,
                            int refinements, double *work) {
    if (is_cubic(lu)) {
        minimise_sized(lu, start, force, vector, refinements, work, sizes(2, 2, 0));
    } else {
        minimise_sized(lu, start, force, vector, refinements, work, sizes_of(lu));
    }
}
