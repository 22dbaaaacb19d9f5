/* A chain under blocks of inequality rows, solved on those rows that may bind.
 *
 * A row that is far from its limit is left out, and never formed, until a solution breaks it. Each
 * solve is by interior_point.c, and starts near the last: that halves the iterations.
 */
#include <math.h>
#include <string.h>

#include "border.h"
#include "chain.h"
#include "interior_point.h"
#include "table.h"

/* Row j of the i-th stage is matrix[i][j] or, without a matrix, maps[j] applied to the table's
 * polynomial. rows.py has the same fields in the same order, here and in the next two. */
typedef struct {
    ptrdiff_t count, width;
    const ptrdiff_t *stages; /* (count) */
    const double *limits;    /* (count, width) */
    const bool *used;        /* (count, width), or NULL if all are */
    const double *matrix;    /* (count, width, size) */
    const double *maps;      /* (width, powers) */
    const Table *table;
    const double *caps; /* (count), for each row of a stage; or NULL if the rows are hard */
} Block;

/* The rows are numbered block after block, and the border's inequalities last. */
typedef struct {
    const Chain *chain;
    double constant; /* of the cost */
    ptrdiff_t block_count;
    const Block *const *blocks;
    BorderRows border;
    const double *border_limits;
} Problem;

typedef struct {
    double tol;      /* the relative gap */
    double cost;     /* a guess at the optimum */
    double harmless; /* an error in the sum of the multipliers */
    bool all_rows;   /* whether to leave out none */
} Aim;

/* Move z, which keeps the equalities, to the solution, and set a multiplier for each row. If z is
 * close to it already, `masses` is a guess at the multipliers' sum in each stage of each block and
 * at each of the border's; otherwise it is NULL. */
EXPORT int splines_solve_rows(const Problem *problem, const Aim *aim, const double *masses,
                              MayContinue may_continue, double *z, double *dual, int *iterations);

enum {
    FEW_ROWS = 3,   /* for each stage: with no more, leaving some out saves little */
    MOST_PASSES = 4 /* the last of which takes all the rows */
};
static const double LEAST_COST = 1e-3; /* of the guess: the gap is relative to no less */
static const double NOISE = 1e-14;     /* a cost below this is rounding */
static const double WIDE_GAP = 2000.0; /* times the cost: too small a first gap costs dearly */
static const double WARM = 0.2;        /* of a violation: how far inside a warm start is put */
static const double FAINT = 1e-4;      /* of the greatest multiplier */
static const double LEAST_VIOLATION = 1e-9;
static const double LEAST_SPARE = 1e-10; /* of a cap: a multiplier starts at least so far below */
static const double FAIR = 1e-5;         /* a violation that is no rounding */
/* A row may come to bind if its room is within this multiple of the worst violation, and within
 * this share of the mean room. */
static const double NEAR = 3.0, CLOSE = 0.2;
static const double FAR_OFF = 3.0; /* times the mean room */

typedef struct {
    const Problem *problem;
    ptrdiff_t size, total, local; /* the rows in all, and in the blocks */
    double *z, *dual;             /* the caller's */
    double *room;                 /* (total): infinite for a row that is not used */
    double *caps;                 /* (total), infinite for a hard row; or NULL if all are */
    bool *chosen;                 /* (total) */
    double *slope, *step;         /* (stages, size) */
    ptrdiff_t *first;             /* (stages + 2) */
    double cost;
} Selection;

/* The sizes of the present violations and multipliers. */
typedef struct {
    double violation, mean_room, faint, force;
} Scales;

static void block_rooms(const Block *block, const double *z, ptrdiff_t size, double *room) {
    double polynomial[MOST_POWERS];
    for (ptrdiff_t i = 0, r = 0; i < block->count; i++) {
        if (!block->matrix) {
            table_polynomial(block->table, i, z, polynomial);
        }
        for (ptrdiff_t j = 0; j < block->width; j++, r++) {
            const ptrdiff_t powers = block->matrix ? 0 : block->table->powers;
            const double value =
                block->matrix ? dot(block->matrix + r * size, z + block->stages[i] * size, size)
                              : dot(block->maps + j * powers, polynomial, powers);
            room[r] = !block->used || block->used[r] ? block->limits[r] - value : HUGE_VAL;
        }
    }
}

static void set_rooms(Selection *self) {
    const Problem *problem = self->problem;
    const BorderRows *border = &problem->border;
    double *room = self->room;
    for (ptrdiff_t b = 0; b < problem->block_count; b++) {
        block_rooms(problem->blocks[b], self->z, self->size, room);
        room += problem->blocks[b]->count * problem->blocks[b]->width;
    }
    for (ptrdiff_t r = 0; r < border->count; r++) {
        if (border->role[r] >= 0) {
            room[border->role[r]] = problem->border_limits[border->role[r]] -
                                    border_value(border, r, self->z, self->size);
        }
    }
}

static void set_caps(Selection *self) {
    ptrdiff_t r = 0;
    for (ptrdiff_t b = 0; b < self->problem->block_count; b++) {
        const Block *block = self->problem->blocks[b];
        for (ptrdiff_t i = 0; i < block->count * block->width; i++) {
            self->caps[r++] = block->caps ? block->caps[i / block->width] : HUGE_VAL;
        }
    }
    while (r < self->total) {
        self->caps[r++] = HUGE_VAL;
    }
}

INLINE double cap_of(const Selection *self, ptrdiff_t r) {
    return self->caps ? self->caps[r] : HUGE_VAL;
}

/* A soft row whose multiplier is nearer to its cap than to zero is taken to be broken. It then acts
 * as the opposite row does, with the rest of the cap as its multiplier. */
INLINE bool is_broken(const Selection *self, ptrdiff_t r) {
    return self->dual[r] > 0.5 * cap_of(self, r);
}

/* Share each stage's mass evenly among its rows. */
static void spread(Selection *self, const double *masses) {
    const Problem *problem = self->problem;
    double *dual = self->dual;
    for (ptrdiff_t b = 0; b < problem->block_count; b++) {
        const Block *block = problem->blocks[b];
        for (ptrdiff_t i = 0; i < block->count; i++, masses++) {
            for (ptrdiff_t j = 0; j < block->width; j++) {
                *dual++ = *masses / (double)block->width;
            }
        }
    }
    memcpy(dual, masses, (size_t)problem->border.inequalities * sizeof(double));
}

static Scales measured(const Selection *self) {
    double worst = LEAST_VIOLATION, rooms = 0.0, used = 0.0, most = 0.0, forces = 0.0, felt = 0.0;
    for (ptrdiff_t r = 0; r < self->total; r++) {
        if (self->room[r] != HUGE_VAL) {
            worst = larger(is_broken(self, r) ? self->room[r] : -self->room[r], worst);
            most = larger(self->dual[r], most);
            rooms += fabs(self->room[r]);
            used++;
        }
    }
    for (ptrdiff_t r = 0; most > 0.0 && r < self->total; r++) {
        if (self->room[r] != HUGE_VAL && self->dual[r] > FAINT * most) {
            forces += self->dual[r];
            felt++;
        }
    }
    return (Scales){worst, rooms / used, FAINT * most, felt > 0.0 ? forces / felt : 0.0};
}

/* Choose more rows, and count those of each stage k in first[k + 2]. Returns how many there are. */
static ptrdiff_t choose(Selection *self, Scales scales, bool all) {
    const Problem *problem = self->problem;
    const double reach = smaller(NEAR * scales.violation, CLOSE * scales.mean_room);
    ptrdiff_t count = problem->border.inequalities, r = 0;
    memset(self->first, 0, (size_t)(problem->chain->stages + 2) * sizeof(ptrdiff_t));
    for (ptrdiff_t b = 0; b < problem->block_count; b++) {
        const Block *block = problem->blocks[b];
        for (ptrdiff_t i = 0; i < block->count; i++) {
            for (ptrdiff_t j = 0; j < block->width; j++, r++) {
                const bool may_bind =
                    all || !(self->room[r] > reach) || self->dual[r] > scales.faint;
                self->chosen[r] = self->room[r] != HUGE_VAL && (self->chosen[r] || may_bind);
                self->first[block->stages[i] + 2] += self->chosen[r];
                count += self->chosen[r];
            }
        }
    }
    return count;
}

/* Form the chosen rows in the order of their stages, and note the number of each in `origin`. */
static void form_rows(Selection *self, double *rows, ptrdiff_t *origin, ptrdiff_t count) {
    const Problem *problem = self->problem;
    const ptrdiff_t size = self->size, far = problem->border.inequalities;
    ptrdiff_t r = 0;
    for (ptrdiff_t k = 1; k <= problem->chain->stages; k++) {
        self->first[k + 1] += self->first[k];
    }
    for (ptrdiff_t b = 0; b < problem->block_count; b++) {
        const Block *block = problem->blocks[b];
        for (ptrdiff_t own = 0, i = 0; i < block->count; i++) {
            for (ptrdiff_t j = 0; j < block->width; j++, own++, r++) {
                if (!self->chosen[r]) {
                    continue;
                }
                const ptrdiff_t place = self->first[block->stages[i] + 1]++;
                double *row = rows + place * size;
                origin[place] = r;
                for (ptrdiff_t c = 0; c < size; c++) {
                    row[c] = block->matrix ? block->matrix[own * size + c] : 0.0;
                }
                if (!block->matrix) {
                    const ptrdiff_t powers = block->table->powers;
                    table_add_row(block->table, i, block->maps + j * powers, powers, row);
                }
            }
        }
    }
    for (ptrdiff_t i = 0; i < far; i++) {
        origin[count - far + i] = self->local + i;
    }
}

/* Put in `dual` a slack for each of some rows that is well above their usual room. */
static void pad_rooms(Selection *self, ptrdiff_t first, ptrdiff_t end) {
    double sum = 0.0, count = 0.0;
    for (ptrdiff_t r = first; r < end; r++) {
        if (r >= self->local || self->chosen[r]) {
            sum += fabs(self->room[r]);
            count++;
        }
    }
    for (ptrdiff_t r = first; r < end; r++) {
        self->dual[r] = fabs(self->room[r]) + (0.1 * sum / count + 0.05);
    }
}

static void start_cold(Selection *self, double gap, const ptrdiff_t *origin, ptrdiff_t count,
                       double *slack, double *dual) {
    ptrdiff_t first = 0;
    for (ptrdiff_t b = 0; b < self->problem->block_count; b++) {
        const Block *block = self->problem->blocks[b];
        pad_rooms(self, first, first + block->count * block->width);
        first += block->count * block->width;
    }
    pad_rooms(self, first, self->total);
    for (ptrdiff_t i = 0; i < count; i++) {
        slack[i] = self->dual[origin[i]];
        dual[i] = gap / (double)count / slack[i];
        const double cap = cap_of(self, origin[i]);
        if (cap < HUGE_VAL) { /* its point of the central path, at which it has no residual */
            const double half = 0.5 * self->room[origin[i]], width = gap / (double)count / cap;
            const double root = sqrt(width * width + half * half) + fabs(half);
            slack[i] = width + (half > 0.0 ? root : width * width / root);
            dual[i] = cap * smaller(width / slack[i], 1.0 - LEAST_SPARE);
        }
    }
}

/* Take the pairs with one product that are nearest to each row's room and guessed multiplier. */
static void start_warm(const Selection *self, Scales scales, const ptrdiff_t *origin,
                       ptrdiff_t count, double *slack, double *dual) {
    const double length = WARM * scales.violation, ratio = length / scales.force;
    for (ptrdiff_t i = 0; i < count; i++) {
        const ptrdiff_t r = origin[i];
        const bool broken = is_broken(self, r);
        const double cap = cap_of(self, r), product = length * scales.force;
        const double lead = broken ? -self->room[r] - ratio * (cap - self->dual[r])
                                   : self->room[r] - ratio * self->dual[r];
        const double greater = 0.5 * (fabs(lead) + sqrt(lead * lead + 4.0 * length * length));
        slack[i] = larger(lead > 0.0 ? greater : length * length / greater, 2.0 * product / cap);
        dual[i] = product / slack[i];
        if (broken) {
            dual[i] = cap - larger(dual[i], LEAST_SPARE * cap);
            slack[i] = product / dual[i];
        }
    }
}

static void set_slope_and_cost(Selection *self, const StageQP *qp) {
    const Chain *chain = self->problem->chain;
    const ptrdiff_t size = self->size;
    double cost = 0.0;
    for (ptrdiff_t k = 0; k < chain->stages; k++) {
        for (ptrdiff_t i = k * size; i < (k + 1) * size; i++) {
            self->slope[i] = chain_slope(chain, k, i - k * size, self->z + k * size, size);
            cost += 0.5 * (self->slope[i] + chain->gradient[i]) * self->z[i];
        }
    }
    self->cost =
        cost + self->problem->constant + border_update_slope(qp, self->z, 1.0, self->slope);
}

/* Solve on the chosen rows, and take the step and the multipliers. */
static Status solve_chosen(Selection *self, const Aim *aim, Scales scales, ptrdiff_t count,
                           Watch *watch, int *iterations) {
    const Chain *chain = self->problem->chain;
    const double cost = larger(aim->cost, NOISE);
    bool failed = false;
    double *rows = allocate(count * (self->size + 4), &failed);
    ptrdiff_t *origin = malloc((size_t)count * sizeof(ptrdiff_t));
    Status status = OUT_OF_MEMORY;
    if (origin && !failed) {
        double *room = rows + count * self->size, *slack = room + count, *dual = slack + count;
        double *caps = self->caps ? dual + count : NULL;
        const StageQP qp = {chain->stages,
                            chain->controls,
                            chain->states,
                            chain->pins_per_stage,
                            chain->hessian,
                            self->slope,
                            chain->step,
                            chain->pins,
                            rows,
                            room,
                            self->first,
                            self->problem->border,
                            caps};
        form_rows(self, rows, origin, count);
        set_slope_and_cost(self, &qp);
        for (ptrdiff_t i = 0; i < count; i++) {
            room[i] = self->room[origin[i]];
            if (caps) {
                caps[i] = self->caps[origin[i]];
            }
        }
        if (scales.force > 0.0) {
            start_warm(self, scales, origin, count, slack, dual);
        } else {
            start_cold(self, WIDE_GAP * cost, origin, count, slack, dual);
        }
        const Tolerances tolerances = {self->cost, larger(NOISE, LEAST_COST * cost), aim->tol,
                                       aim->harmless, WIDE_GAP * cost};
        status = interior_point(&qp, &tolerances, watch, slack, dual, self->step, iterations);
        memset(self->dual, 0, (size_t)self->total * sizeof(double));
        for (ptrdiff_t i = 0; i < count; i++) {
            self->dual[origin[i]] = dual[i];
        }
        for (ptrdiff_t i = 0; i < chain->stages * self->size; i++) {
            self->z[i] += self->step[i];
            status = status == SOLVED && !isfinite(self->z[i]) ? STALLED : status;
        }
    }
    free(rows);
    free(origin);
    return status;
}

/* Whether some hard row that is chosen, or else any that is not, is broken by more than so much. */
static bool breaks_rows(const Selection *self, bool chosen, double allowed) {
    for (ptrdiff_t r = 0; r < self->local; r++) {
        const bool may_break = chosen && cap_of(self, r) < HUGE_VAL;
        if (self->chosen[r] == chosen && !may_break && !(self->room[r] >= -allowed)) {
            return true;
        }
    }
    return false;
}

static Status solve_in_passes(Selection *self, const Aim *aim, Watch *watch, int *iterations) {
    const bool few = self->local <= FEW_ROWS * self->problem->chain->stages;
    double usual_room = HUGE_VAL;
    set_rooms(self);
    for (int pass = 1;; pass++) {
        const Scales scales = measured(self);
        /* A solution that has run far off says nothing of which rows will bind. */
        const bool ran_off = scales.violation > FAR_OFF * usual_room;
        bool all = few || aim->all_rows || ran_off || pass == MOST_PASSES;
        usual_room = smaller(usual_room, scales.mean_room);
        ptrdiff_t count = choose(self, scales, all);
        if (!count && !(count = choose(self, scales, all = true))) {
            return STALLED;
        }
        int own = 0;
        const Status status = solve_chosen(self, aim, scales, count, watch, &own);
        *iterations += own;
        if (status != SOLVED) {
            return status;
        }
        /* The method only updates its residuals, and a wild iterate can part them from the truth.
         */
        set_rooms(self);
        if (breaks_rows(self, true, FAIR * larger(scales.mean_room, 1.0))) {
            return STALLED;
        }
        if (all || !breaks_rows(self, false, KEPT)) {
            return SOLVED;
        }
    }
}

int splines_solve_rows(const Problem *problem, const Aim *aim, const double *masses,
                       MayContinue may_continue, double *z, double *dual, int *iterations) {
    const Chain *chain = problem->chain;
    Selection self = {
        .problem = problem, .size = chain->controls + chain->states, .z = z, .dual = dual};
    bool failed = false, has_soft_rows = false;
    for (ptrdiff_t b = 0; b < problem->block_count; b++) {
        self.local += problem->blocks[b]->count * problem->blocks[b]->width;
        has_soft_rows = has_soft_rows || problem->blocks[b]->caps;
    }
    self.total = self.local + problem->border.inequalities;
    self.caps = has_soft_rows ? allocate(self.total, &failed) : NULL;
    self.room = allocate(self.total, &failed);
    self.slope = allocate(chain->stages * self.size, &failed);
    self.step = allocate(chain->stages * self.size, &failed);
    self.chosen = calloc((size_t)self.total + 1, sizeof(bool));
    self.first = malloc((size_t)(chain->stages + 2) * sizeof(ptrdiff_t));
    Watch watch = {.may_continue = may_continue};
    Status status = OUT_OF_MEMORY;
    *iterations = 0;
    memset(dual, 0, (size_t)self.total * sizeof(double));
    if (!failed && self.chosen && self.first) {
        if (has_soft_rows) {
            set_caps(&self);
        }
        if (masses) {
            spread(&self, masses);
        }
        status = solve_in_passes(&self, aim, &watch, iterations);
    }
    free(self.room);
    free(self.caps);
    free(self.slope);
    free(self.step);
    free(self.chosen);
    free(self.first);
    return (int)status;
}
