/* The twins of `TrackingController._pose` and of `order_steps`. */

/* Write the normals and then the limits of the planes that a step's two ends come nearest to. */
static void choose_planes(const Tracking *tracking, const double *ends, int planes,
                          const double *normals, const double *extent, const double *clear_m,
                          double *chosen)
{
    int dimension = tracking->kind->dimension;
    Vec position = vec(ends, dimension), tip = vec(ends + dimension, dimension);
    double limits[planes], room[planes];
    char is_taken[planes];
    for (int i = 0; i < planes; i++) {
        Vec normal = vec(normals + i * dimension, dimension);
        limits[i] =
            extent[i] + clamped(clear_m[i] - tracking->margin_m, 0, tracking->out_of_reach_m);
        room[i] = limits[i] - most(dot(normal, position), dot(normal, tip));
        is_taken[i] = 0;
    }
    for (int rank = 0; rank < tracking->planes; rank++) {
        int nearest = 0; /* An arena has more walls than it has dimensions, so one is left. */
        for (int i = 1; i < planes; i++)
            if (!is_taken[i] && (is_taken[nearest] || room[i] < room[nearest]))
                nearest = i;
        is_taken[nearest] = 1;
        put(chosen + rank * dimension, normals + nearest * dimension, dimension);
        chosen[tracking->planes * dimension + rank] = limits[nearest] / tracking->length_m;
    }
}

/* The guess begins with the `kept` rows of `last`. */
void covey_pose(Tracking *tracking, const double *state, const double *states, const double *inputs,
                int planes, const double *normals, const double *extent, const double *clear_m,
                int kept, const double *last)
{
    const Kind *kind = tracking->kind;
    int nx = kind->states, nu = kind->inputs, width = nx + nu, dimension = kind->dimension;
    for (int k = 0; k <= tracking->horizon; k++) {
        double *row = tracking->rows + k * width, *guess = tracking->guess + k * width;
        put(put(row, states + k * nx, nx), inputs + k * nu, nu);
        put(guess, k < kept ? last + k * width : row, width);
        choose_planes(tracking, of_state(kind, &tracking->ends, guess), planes,
                      normals + k * planes * dimension, extent + k * planes, clear_m + k * planes,
                      tracking->chosen + k * tracking->planes * (dimension + 1));
        for (int i = 0; i < width; i++)
            row[i] /= tracking->units[i], guess[i] /= tracking->units[i];
    }
    for (int i = 0; i < nx; i++) {
        int is_turns_off = i == kind->heading && fabs(state[i] - states[i]) >= M_PI;
        double aligned =
            is_turns_off ? states[i] + remainder(state[i] - states[i], 2 * M_PI) : state[i];
        tracking->state[i] = aligned / tracking->units[i];
    }
}

/* `states` has one row more than `inputs`. Returns the number of steps. */
int covey_order(const Kind *kind, int rows, const double *states, const double *inputs,
                int stop_rows, double *steps)
{
    int nx = kind->states, nu = kind->inputs, width = nx + nu;
    double *end = steps;
    for (int k = 0; k < rows; k++)
        end = put(put(end, states + k * nx, nx), inputs + k * nu, nu);
    end = put(end, of_state(kind, &kind->braking, states + rows * nx), stop_rows * width);
    const double *rest = end - width;
    for (int i = rest - steps - 1; i >= 0; i--)
        if (fabs(steps[i] - rest[i % width]) > 1e-12)
            return i / width + 2;
    return 1;
}
