/* One whole tracker tick in one call. From Python, acados's per-stage setters cost more than
 * its solve. The toolchain defines SOLVER(x), SOLVER_HEADER and the sizes. */

#include <math.h>
#include <time.h>

#include "acados_c/ocp_nlp_interface.h"
#include SOLVER_HEADER

#define ROW (STATES + INPUTS)

/* Later releases of acados take one more argument in these two setters. */
#if SETTERS_TAKE_BOTH
#define BOTH(first, second) first, second
#else
#define BOTH(first, second) first
#endif

void *covey_create(void)
{
    SOLVER(solver_capsule) *capsule = SOLVER(acados_create_capsule)();
    return SOLVER(acados_create)(capsule) ? NULL : capsule;
}

void covey_free(void *capsule)
{
    SOLVER(acados_free)(capsule);
    SOLVER(acados_free_capsule)(capsule);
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

/* `data` holds the state, then the reference, the planes and the guess, each a row per stage.
 * The solution replaces the guess. Returns the solver's seconds, or -1 if it failed. */
double covey_tick(void *capsule, double *data)
{
    double *state = data, *reference = state + STATES;
    double *planes = reference + (HORIZON + 1) * ROW, *steps = planes + (HORIZON + 1) * PLANES;
    if (!all_finite(data, STATES + (HORIZON + 1) * (2 * ROW + PLANES)))
        return -1;

    ocp_nlp_config *config = SOLVER(acados_get_nlp_config)(capsule);
    ocp_nlp_dims *dims = SOLVER(acados_get_nlp_dims)(capsule);
    ocp_nlp_in *in = SOLVER(acados_get_nlp_in)(capsule);
    ocp_nlp_out *out = SOLVER(acados_get_nlp_out)(capsule);
    ocp_nlp_constraints_model_set(config, dims, BOTH(in, out), 0, "lbx", state);
    ocp_nlp_constraints_model_set(config, dims, BOTH(in, out), 0, "ubx", state);
    for (int k = 0; k <= HORIZON; k++) {
        ocp_nlp_cost_model_set(config, dims, in, k, "yref", reference + k * ROW);
        SOLVER(acados_update_params)(capsule, k, planes + k * PLANES, PLANES);
        ocp_nlp_out_set(config, dims, BOTH(out, in), k, "x", steps + k * ROW);
        if (k < HORIZON)
            ocp_nlp_out_set(config, dims, BOTH(out, in), k, "u", steps + k * ROW + STATES);
    }

    double began = now();
    int status = SOLVER(acados_solve)(capsule);
    double seconds = now() - began;

    for (int k = 0; k <= HORIZON; k++) {
        ocp_nlp_out_get(config, dims, out, k, "x", steps + k * ROW);
        if (k < HORIZON)
            ocp_nlp_out_get(config, dims, out, k, "u", steps + k * ROW + STATES);
    }
    if (status == 0 && all_finite(steps, (HORIZON + 1) * ROW))
        return seconds;
    /* Or a NaN would stay in HPIPM's memory for good. */
    SOLVER(acados_reset)(capsule, RESET_ARGUMENTS);
    return -1;
}
