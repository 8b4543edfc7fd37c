/* One solve of the tracker in one call. From Python, acados's per-stage setters cost more than
 * its solve. The toolchain defines SOLVER(x), the two headers and the sizes.
 *
 * On most ticks no inequality binds. So acados first solves the QP without them, which takes one
 * factorisation. If that answer breaks none, it is the answer of the whole QP too. */

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "acados_c/ocp_nlp_interface.h"
#include FREE_HEADER
#include SOLVER_HEADER

#define ROW (STATES + INPUTS)

/* Later releases of acados take one more argument in these two setters. */
#if SETTERS_TAKE_BOTH
#define BOTH(first, second) first, second
#else
#define BOTH(first, second) first
#endif

typedef struct {
    SOLVER(free_solver_capsule) *free;
    SOLVER(solver_capsule) *whole;
} Solvers;

typedef struct {
    ocp_nlp_config *config;
    ocp_nlp_dims *dims;
    ocp_nlp_in *in;
    ocp_nlp_out *out;
} Nlp;

#define NLP(get, capsule)                                                  \
    (Nlp)                                                                  \
    {                                                                      \
        SOLVER(get##_config)                                               \
        (capsule), SOLVER(get##_dims)(capsule), SOLVER(get##_in)(capsule), \
            SOLVER(get##_out)(capsule)                                     \
    }

int SOLVER(breach)(const double **arguments, double **results, long long *, double *, int);

Solvers *covey_create(void)
{
    Solvers *solvers = malloc(sizeof(Solvers));
    *solvers = (Solvers){SOLVER(free_acados_create_capsule)(), SOLVER(acados_create_capsule)()};
    int failed = SOLVER(free_acados_create)(solvers->free) || SOLVER(acados_create)(solvers->whole);
    return failed ? NULL : solvers;
}

void covey_free(Solvers *solvers)
{
    SOLVER(free_acados_free)(solvers->free);
    SOLVER(free_acados_free_capsule)(solvers->free);
    SOLVER(acados_free)(solvers->whole);
    SOLVER(acados_free_capsule)(solvers->whole);
    free(solvers);
}

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

static int all_finite(const double *values, int count)
{
    for (int i = 0; i < count; i++)
        if (!isfinite(values[i]))
            return 0;
    return 1;
}

static void pose(Nlp nlp, double *state, double *reference, double *guess)
{
    ocp_nlp_constraints_model_set(nlp.config, nlp.dims, BOTH(nlp.in, nlp.out), 0, "lbx", state);
    ocp_nlp_constraints_model_set(nlp.config, nlp.dims, BOTH(nlp.in, nlp.out), 0, "ubx", state);
    for (int k = 0; k <= HORIZON; k++) {
        ocp_nlp_cost_model_set(nlp.config, nlp.dims, nlp.in, k, "yref", reference + k * ROW);
        ocp_nlp_out_set(nlp.config, nlp.dims, BOTH(nlp.out, nlp.in), k, "x", guess + k * ROW);
        if (k < HORIZON)
            ocp_nlp_out_set(nlp.config, nlp.dims, BOTH(nlp.out, nlp.in), k, "u",
                            guess + k * ROW + STATES);
    }
}

/* Return whether the solution is all numbers. */
static int fetch(Nlp nlp, double *steps)
{
    for (int k = 0; k <= HORIZON; k++) {
        ocp_nlp_out_get(nlp.config, nlp.dims, nlp.out, k, "x", steps + k * ROW);
        if (k < HORIZON)
            ocp_nlp_out_get(nlp.config, nlp.dims, nlp.out, k, "u", steps + k * ROW + STATES);
    }
    return all_finite(steps, (HORIZON + 1) * ROW);
}

/* The first state is given, and the last input is not used. */
static int breaks_nothing(const double *guess, const double *steps, const double *planes)
{
    for (int k = 0; k <= HORIZON; k++) {
        const double *arguments[] = {guess + k * ROW, steps + k * ROW, planes + k * PLANES};
        double breach[2], *results[] = {breach};
        SOLVER(breach)(arguments, results, NULL, NULL, 0);
        if ((k > 0 && breach[0] > 0) || (k < HORIZON && breach[1] > 0))
            return 0;
    }
    return 1;
}

/* `data` holds the state, then the reference, the planes and the guess, each a row per stage.
 * The solution replaces the guess. Returns the solvers' seconds, or -1 if they failed. */
double covey_solve(Solvers *solvers, double *data)
{
    double *state = data, *reference = state + STATES;
    double *planes = reference + (HORIZON + 1) * ROW, *steps = planes + (HORIZON + 1) * PLANES;
    if (!all_finite(data, STATES + (HORIZON + 1) * (2 * ROW + PLANES)))
        return -1;
    double guess[(HORIZON + 1) * ROW];
    memcpy(guess, steps, sizeof guess);

    Nlp nlp = NLP(free_acados_get_nlp, solvers->free);
    pose(nlp, state, reference, guess);
    double seconds = -now();
    int status = SOLVER(free_acados_solve)(solvers->free);
    seconds += now();
    if (status || !fetch(nlp, steps)) /* A NaN would stay in HPIPM's memory for good. */
        SOLVER(free_acados_reset)(solvers->free, RESET_ARGUMENTS);
    else if (breaks_nothing(guess, steps, planes))
        return seconds;

    nlp = NLP(acados_get_nlp, solvers->whole);
    pose(nlp, state, reference, guess);
    for (int k = 0; k <= HORIZON; k++)
        SOLVER(acados_update_params)(solvers->whole, k, planes + k * PLANES, PLANES);
    seconds -= now();
    status = SOLVER(acados_solve)(solvers->whole);
    seconds += now();
    if (status == 0 && fetch(nlp, steps))
        return seconds;
    SOLVER(acados_reset)(solvers->whole, RESET_ARGUMENTS);
    return -1;
}
