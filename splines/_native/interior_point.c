/* The method of interior_point.h.
 *
 * It starts at d = 0, which keeps the dynamics and the pins but need not keep the rows. Each row
 * has a slack and a multiplier, and each Newton system is solved by riccati.c. A soft row also has
 * an excess, whose own multiplier is what the row's leaves of its cap. Both are eliminated row by
 * row, so soft rows add no unknowns to the Newton system.
 */
#include "interior_point.h"

#include <math.h>
#include <string.h>

#include "riccati.h"

enum {
    MOST_ITERATIONS = 400, /* a fine mesh can take 200 short steps; a stall ends it sooner */
    STALL_ITERATIONS = 25, /* that must gain a tenth */
    MOST_DUAL_STEPS = 8
};
static const double PIN_WEIGHT = 1e24;    /* times the wide gap */
static const double NEARLY_SOLVED = 1e-3; /* of the first residuals */
static const double DIVERGED = 1e12;      /* times the cost: the worth of the residuals */
static const double SHORT_STEP = 0.1;
static const double SOFTENING = 1e-4; /* of the weights, which magnify a dual step's rounding */

/* What a soft row has besides: its excess and cap - dual, and its part of the Newton system. */
typedef struct {
    double excess, spare;
    double excess_step;
    double slack_aim, excess_aim; /* for the products slack * dual and excess * spare */
    double pull;                  /* dual_step = weight * (move + pull) */
} Soft;

typedef struct {
    const StageQP *qp;
    ptrdiff_t count, unknowns;
    double pairs; /* of a slack or an excess and its multiplier */
    Riccati riccati;
    Watch *watch;

    /* The iterate */
    double *point, *slope; /* (stages, size): d, and the cost's gradient there */
    double *slack, *dual;  /* (count) */
    double *residual;      /* (count): rows d + slack - excess - room */
    Soft *soft;            /* (count), or NULL if no row is soft */
    double cost, excess_cost;
    double unsolved; /* the share of the first residuals that is left */

    /* The Newton system, and its solution */
    double *weights, *forces;       /* (count) */
    double *step;                   /* (stages, size) */
    double *slack_step, *dual_step; /* (count) */
} Solver;

/* How the gap changes along a step: gap + length * linear + length^2 * square. */
typedef struct {
    double linear, square;
    double longest; /* the length at which a slack or a multiplier reaches zero */
} Line;

static bool allocate_solver(Solver *self) {
    bool failed = !riccati_allocate(&self->riccati, self->qp);
    self->slope = allocate(self->unknowns, &failed);
    self->step = allocate(self->unknowns, &failed);
    self->residual = allocate(self->count, &failed);
    self->weights = allocate(self->count, &failed);
    self->forces = allocate(self->count, &failed);
    self->slack_step = allocate(self->count, &failed);
    self->dual_step = allocate(self->count, &failed);
    if (self->qp->caps) {
        self->soft = calloc((size_t)self->count + 1, sizeof(Soft));
        failed = failed || !self->soft;
    }
    return !failed;
}

static void free_solver(Solver *self) {
    riccati_free(&self->riccati);
    free(self->slope);
    free(self->step);
    free(self->residual);
    free(self->weights);
    free(self->forces);
    free(self->slack_step);
    free(self->dual_step);
    free(self->soft);
}

INLINE bool is_soft(const Solver *self, ptrdiff_t r) {
    return self->soft && self->qp->caps[r] < HUGE_VAL;
}

/* Aim a soft row's two products at these values, and set its force. */
INLINE void aim_soft(Solver *self, ptrdiff_t r, double slack_aim, double excess_aim) {
    Soft *own = self->soft + r;
    own->slack_aim = slack_aim;
    own->excess_aim = excess_aim;
    own->pull = self->residual[r] - self->slack[r] + own->excess + slack_aim / self->dual[r] -
                excess_aim / own->spare;
    self->forces[r] = self->dual[r] + self->weights[r] * own->pull;
}

/* A soft row's steps for a move. Of the slack and the excess, the one nearer to zero follows from
 * its product, which keeps its digits, and the other from the row. */
INLINE void step_soft(Solver *self, ptrdiff_t r, double move) {
    Soft *own = self->soft + r;
    const double slack = self->slack[r], dual = self->dual[r], left = self->residual[r] + move;
    const double dual_step = self->dual_step[r] = self->weights[r] * (move + own->pull);
    if (slack * own->spare > own->excess * dual) {
        own->excess_step = (own->excess_aim + own->excess * dual_step) / own->spare - own->excess;
        self->slack_step[r] = own->excess_step - left;
    } else {
        self->slack_step[r] = (own->slack_aim - slack * dual_step) / dual - slack;
        own->excess_step = self->slack_step[r] + left;
    }
}

/* Set the predictor's weights and forces. Returns the gap, and sets the rows' worst violation. */
static double linearise(Solver *self, double *violation) {
    double gap = 0.0, worst = 0.0;
    self->excess_cost = 0.0;
    for (ptrdiff_t r = 0; r < self->count; r++) {
        const double slack = self->slack[r], dual = self->dual[r], residual = self->residual[r];
        gap += slack * dual;
        if (is_soft(self, r)) {
            const Soft *own = self->soft + r;
            gap += own->excess * own->spare;
            self->excess_cost += own->excess * self->qp->caps[r];
            self->weights[r] = dual * own->spare / (slack * own->spare + own->excess * dual);
            aim_soft(self, r, 0.0, 0.0);
            continue;
        }
        const double weight = dual / slack;
        worst = larger(residual - slack, worst);
        self->weights[r] = weight;
        self->forces[r] = weight * residual;
    }
    *violation = worst;
    return gap;
}

/* Solve the factored system for the present forces. */
static Line newton_step(Solver *self) {
    riccati_backward(&self->riccati, self->slope, self->forces, self->step);
    riccati_forward(&self->riccati, self->step, self->slack_step);
    double linear = 0.0, square = 0.0, shrink = TINY;
    for (ptrdiff_t r = 0; r < self->count; r++) {
        const double slack = self->slack[r], dual = self->dual[r], move = self->slack_step[r];
        if (is_soft(self, r)) {
            const Soft *own = self->soft + r;
            step_soft(self, r, move);
            if (-own->excess_step > shrink * own->excess) {
                shrink = -own->excess_step / own->excess;
            }
            if (self->dual_step[r] > shrink * own->spare) {
                shrink = self->dual_step[r] / own->spare;
            }
            linear += own->spare * own->excess_step - own->excess * self->dual_step[r];
            square -= own->excess_step * self->dual_step[r];
        } else {
            self->dual_step[r] = self->forces[r] + self->weights[r] * move - dual;
            self->slack_step[r] = -self->residual[r] - move;
        }
        const double dual_step = self->dual_step[r], slack_step = self->slack_step[r];
        if (-slack_step > shrink * slack) {
            shrink = -slack_step / slack;
        }
        if (-dual_step > shrink * dual) {
            shrink = -dual_step / dual;
        }
        linear += slack * dual_step + dual * slack_step;
        square += slack_step * dual_step;
    }
    return (Line){linear, square, 1.0 / shrink};
}

/* Add the corrector to the forces: it aims each product slack * dual at `target`, and takes out
 * the share `trust` of the predictor's second-order term. */
static void add_corrector(Solver *self, double target, double trust) {
    for (ptrdiff_t r = 0; r < self->count; r++) {
        const double second_order = self->slack_step[r] * self->dual_step[r];
        if (is_soft(self, r)) {
            const double of_excess = -self->soft[r].excess_step * self->dual_step[r];
            aim_soft(self, r, target - trust * second_order, target - trust * of_excess);
        } else {
            self->forces[r] += (target - trust * second_order) / self->slack[r];
        }
    }
}

/* What the rows' residuals are worth in cost, at the present multipliers. */
static double priced_residual(const Solver *self) {
    double total = 0.0;
    for (ptrdiff_t r = 0; r < self->count; r++) {
        total += self->dual[r] * fabs(self->residual[r]);
    }
    return total;
}

/* Where rows conflict, the multipliers grow without end while the residuals stay. */
static bool is_diverging(const Solver *self, const Tolerances *tolerances) {
    return priced_residual(self) > DIVERGED * larger(self->cost, tolerances->wide_gap);
}

INLINE double update_slope_sized(Solver *self, double length, ptrdiff_t size) {
    double rise = 0.0;
    for (ptrdiff_t k = 0; k < self->qp->stages; k++) {
        const double *restrict hessian = self->qp->hessian + k * size * size;
        const double *restrict step = self->step + k * size;
        double *restrict slope = self->slope + k * size;
        double own = 0.0;
        for (ptrdiff_t i = 0; i < size; i++) {
            const double change = length * dot(hessian + i * size, step, size);
            own += step[i] * (slope[i] + 0.5 * change);
            slope[i] += change;
        }
        rise += own;
    }
    return length * rise;
}

/* Update the slope for a move of length * step, and return the rise in cost. */
static double update_slope(Solver *self, double length) {
    const ptrdiff_t size = self->qp->controls + self->qp->states;
    const double rise = size == 4   ? update_slope_sized(self, length, 4)
                        : size == 6 ? update_slope_sized(self, length, 6)
                        : size == 8 ? update_slope_sized(self, length, 8)
                                    : update_slope_sized(self, length, size);
    return rise + border_update_slope(self->qp, self->step, length, self->slope);
}

static void take_step(Solver *self, double length) {
    for (ptrdiff_t r = 0; r < self->count; r++) {
        self->slack[r] += length * self->slack_step[r];
        self->dual[r] += length * self->dual_step[r];
        self->residual[r] *= 1.0 - length;
    }
    for (ptrdiff_t r = 0; self->soft && r < self->count; r++) {
        self->soft[r].excess += length * self->soft[r].excess_step;
        self->soft[r].spare -= length * self->dual_step[r];
    }
    for (ptrdiff_t i = 0; i < self->unknowns; i++) {
        self->point[i] += length * self->step[i];
    }
    self->cost += update_slope(self, length);
    self->unsolved *= 1.0 - length;
}

/* Large weights magnify rounding into the multipliers, and a small lambda magnifies that into the
 * lower bound. Newton steps for the dual residual alone take it out; the point stays. */
static Status refine_multipliers(Solver *self, double tolerance) {
    double *corrections = self->forces, *moves = self->slack_step;
    riccati_backward(&self->riccati, self->slope, self->dual, self->step);
    riccati_expand(&self->riccati, self->step, self->slope);
    memset(corrections, 0, (size_t)self->count * sizeof(double));
    for (int round = 0; round < MOST_DUAL_STEPS; round++) {
        riccati_forward(&self->riccati, self->step, moves);
        update_slope(self, 1.0);
        double change = 0.0, total = 0.0;
        for (ptrdiff_t r = 0; r < self->count; r++) {
            const double correction = self->weights[r] * moves[r];
            corrections[r] += correction;
            change += fabs(correction);
            total += self->dual[r];
            self->weights[r] *= SOFTENING;
        }
        if (change <= larger(KEPT * total, tolerance)) {
            break;
        }
        if (!riccati_factor(&self->riccati, self->weights, self->watch)) {
            return STOPPED;
        }
        riccati_backward(&self->riccati, self->slope, corrections, self->step);
    }
    for (ptrdiff_t r = 0; r < self->count; r++) {
        const double cap = self->soft ? self->qp->caps[r] : HUGE_VAL;
        self->dual[r] = smaller(larger(self->dual[r] + corrections[r], 0.0), cap);
    }
    return SOLVED;
}

static Status iterate(Solver *self, const Tolerances *tolerances, int *iterations) {
    const double tol = tolerances->tol, count = self->pairs;
    double last_gap = HUGE_VAL, checked_gap = HUGE_VAL, checked_unsolved = 1.0;
    for (*iterations = 0; *iterations < MOST_ITERATIONS; ++*iterations) {
        double violation;
        const double gap = linearise(self, &violation);
        const double wanted_gap =
            tol * larger(self->cost + self->excess_cost, tolerances->least_cost);
        const bool feasible = violation <= KEPT && self->unsolved <= tol;
        const bool converged = feasible && gap <= wanted_gap;
        if (!isfinite(gap) || (!feasible && is_diverging(self, tolerances))) {
            return STALLED;
        }
        if (!converged && (*iterations + 1) % STALL_ITERATIONS == 0) {
            const bool gained =
                feasible ? gap < 0.9 * checked_gap : self->unsolved < 0.9 * checked_unsolved;
            if (!gained) {
                return STALLED;
            }
            checked_unsolved = self->unsolved;
            checked_gap = gap;
        }
        if (converged && tolerances->dual_tolerance == HUGE_VAL) {
            return SOLVED;
        }
        if (!riccati_factor(&self->riccati, self->weights, self->watch)) {
            return STOPPED;
        }
        if (converged) {
            return refine_multipliers(self, tolerances->dual_tolerance);
        }

        const Line predictor = newton_step(self);
        const double length = smaller(predictor.longest, 1.0);
        const double predicted = gap + length * (predictor.linear + length * predictor.square);
        const double ratio = larger(predicted / gap, 0.0);
        /* While a row is broken, the gap must not close before the residual does. */
        const double least_gap = violation > KEPT ? 0.1 * wanted_gap : 0.0;
        const double target = larger(ratio * ratio * ratio * gap, least_gap);
        /* Mehrotra's long steps can cycle near the end; a centred one breaks the cycle. */
        const bool centred = self->unsolved < NEARLY_SOLVED && gap > 0.9 * last_gap;
        if (centred) {
            /* Where rows leave little interior, the multipliers grow late. The gap must grow with
             * them, or the slacks stay too small for a step to remove the residual. */
            const double centre = larger(0.2 * gap, 0.1 * priced_residual(self));
            add_corrector(self, larger(target, centre) / count, length * length);
        } else {
            /* A predictor that is cut this short says little of the second-order term. */
            add_corrector(self, target / count, smaller(length / SHORT_STEP, 1.0));
        }
        const Line corrector = newton_step(self);
        /* The better the predictor did, the nearer a step may go to the boundary. */
        const double share = centred ? 0.9 : 1.0 - larger(smaller(ratio, 0.005), 1e-5);
        take_step(self, smaller(share * corrector.longest, 1.0));
        last_gap = gap;
    }
    return STALLED;
}

/* Start at d = 0. Returns false if stopped. */
static bool start(Solver *self, double wide_gap) {
    self->pairs = (double)self->count;
    for (ptrdiff_t r = 0; r < self->count; r++) {
        self->residual[r] = self->slack[r] - self->qp->room[r];
        if (is_soft(self, r)) { /* the excess makes the two products equal */
            Soft *own = self->soft + r;
            own->spare = self->qp->caps[r] - self->dual[r];
            own->excess = self->slack[r] * self->dual[r] / own->spare;
            self->residual[r] -= own->excess;
            self->pairs++;
        }
    }
    memcpy(self->slope, self->qp->slope, (size_t)self->unknowns * sizeof(double));
    return riccati_factor_cost(&self->riccati, PIN_WEIGHT * wide_gap, self->watch);
}

Status interior_point(const StageQP *qp, const Tolerances *tolerances, Watch *watch, double *slack,
                      double *dual, double *point, int *iterations) {
    Solver solver = {
        .qp = qp,
        .count = qp->first[qp->stages] + qp->border.inequalities,
        .unknowns = qp->stages * (qp->controls + qp->states),
        .watch = watch,
        .point = point,
        .slack = slack,
        .dual = dual,
        .cost = tolerances->cost,
        .unsolved = 1.0,
    };
    Status status = OUT_OF_MEMORY;
    *iterations = 0;
    memset(point, 0, (size_t)solver.unknowns * sizeof(double));
    if (allocate_solver(&solver)) {
        status = start(&solver, tolerances->wide_gap) ? iterate(&solver, tolerances, iterations)
                                                      : STOPPED;
    }
    free_solver(&solver);
    return status;
}
