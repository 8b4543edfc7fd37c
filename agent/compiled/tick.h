/* What Python and the compiled tick share. `library.py` reads the structs and the functions from
 * this file, so each is declared once. All arrays are dense, with the last index running fastest.
 */

/* A CasADi function on its own buffers. Its arguments lie one after another. */
typedef struct {
    void *evaluate, *buffer;
    double *arguments, *result;
} Kernel;

/* One kind of vehicle: see `Vehicle`, `Agility` and `Margins`. */
typedef struct {
    int states, inputs, variants, dimension, rolls;
    int heading; /* -1 if it has none. */
    const long *position;
    const double *input_low, *input_high;
    double dt, speed_max, deceleration, smoothing_m_s, noise_m;
    double forwards_m_s, backwards_m_s, accel_m_s2, curvature_1_m, turn_rate_rad_s, slip_rad;
    double sudden_m_s, bulge_m, speed_slack;
    double lag_s, core_m, body_m, drift_m, drift_per_root_m;
    Kernel advance, brake, velocity, braking;
} Kind;

/* See `TrackingController`. */
typedef struct {
    const Kind *kind;
    Kernel ends;
    int horizon, planes;
    const double *units;
    double length_m, margin_m, out_of_reach_m;
    double *state, *rows, *chosen, *guess; /* The results. */
} Tracking;

/* See `SafetyFilter` and `Bodies`. */
typedef struct {
    const Kind *kind;
    Kernel sweep;
    int index, checks_stops;
    double gap_s, core_m, leftover_m_s, still_m, watch_m;

    int walls, edges, edges_per_box;
    const double *wall_normals, *wall_offsets;
    const double *edge_ends; /* (edges, 2, 2). There are none if the walls are the whole outline. */
    const double *boxes;     /* The lowest and the highest corner of each run of edges. */
    double clear_x, clear_y, clear_m;

    int tracks, states_max;
    const Kind *kinds;
    const long *kind_of;
    double largest_m, reaction_s;

    /* Asks Python for `WallLease.far_side`. It returns how many planes `far_planes` then holds. */
    void *ask_lease;
    const double *far_planes; /* For each: the normal, the offset, `ends_s` and the share. */

    /* The results. */
    int culprit, watched_count;
    long *watched;
    double *states, *points;
} Filter;

int covey_carry(const Kind *kind, const double *state, double at, double end, double gap_s,
                int count, const double *rows, double *forecast);

void covey_pose(Tracking *tracking, const double *state, const double *states, const double *inputs,
                int planes, const double *normals, const double *extent, const double *clear_m,
                int kept, const double *last);

int covey_check(Filter *filter, const double *states, const double *ages, int doubts,
                const double *doubted, const double *spans_m, const double *forecast, int rows,
                const double *inputs, double lead_s, double error_m, int planes,
                const double *normals, const double *extent, const double *clear_m);

int covey_order(const Kind *kind, int rows, const double *states, const double *inputs,
                int stop_rows, double *steps);
