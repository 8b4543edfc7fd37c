/* The twin of `filter.py`, which says why each rule is there. The functions have the same names. */

/* As `_REFUSALS` in `filter.py` beside this file. */
enum {
    PASSES,
    LEAVES_CELL,
    OVER_LIMITS,
    TOO_ABRUPT,
    MEETS_WALL,
    OFF_THE_FLOOR,
    NEVER_SEEN,
    IN_THE_WAY
};

enum { START = 0, MIDDLE = 2, END = 3, SAMPLES = 5 };

static const double MULTIPLIERS[] = {0.0, 0.25, 0.5, 0.75, 1.0, 1.25};

typedef struct {
    const double *states, *ages;
    const Doubt *doubted;
    int doubts;
} World;

typedef struct {
    Vec on_time[2 * SAMPLES]; /* For each sample, the position and then the stopping point. */
    const Vec *points;
    int count;
    const Vec *starts;
    int start_count;
    double error_m;
} Swept;

/* A far plane of a wall lease. */
typedef struct {
    Vec normal;
    double offset, ends_s, share;
} Plane;

static Segment footprint_at(const Swept *swept, int sample)
{
    const Vec *ends = swept->on_time + 2 * sample;
    return (Segment){ends[0], minus(ends[1], ends[0])};
}

/* `spare_m` is NULL for the arena. */
static int blocked(const Filter *filter, const Swept *swept, Vec direction, double begins,
                   const double *spare_m, int may_leave)
{
    double furthest = furthest_along(swept->points, swept->count, direction);
    double core = filter->core_m + swept->error_m, still_m = filter->still_m;
    if (furthest + most(core, filter->kind->body_m) + (spare_m ? *spare_m : 0) <= begins)
        return 0;
    if (!may_leave)
        return 1;
    double away = INFINITY;
    for (int i = 2; i < 2 * SAMPLES; i++) {
        Vec move = minus(swept->on_time[i], swept->on_time[i % 2]);
        if (length(move) > still_m)
            away = least(away, -dot(move, direction) / length(move));
    }
    if (away == INFINITY) /* It does not move. */
        return 0;
    double flank = sqrt(most(1 - most(away, 0) * most(away, 0), 0));
    double present = furthest_along(swept->on_time, 2, direction);
    int is_leaving = furthest_along(swept->on_time, 2 * SAMPLES, direction) <= present + still_m;
    if (spare_m)
        is_leaving &= present + flank * core <= begins;
    double nearest = furthest_along(swept->starts, swept->start_count, direction) + still_m;
    is_leaving &= furthest <= most(nearest, begins - core);
    return !is_leaving;
}

/* `at_ends` holds the peer's set at the end of each plane's row. */
static double begins_beyond(const Track *track, const Plane *planes, const Set *at_ends, int count,
                            const Set *as_seen, const Set *unbound, Vec direction)
{
    double ends[count], seen = begins_along(as_seen, direction), before = INFINITY,
                        leased = INFINITY;
    for (int i = 0; i < count; i++) {
        double offset = planes[i].offset - track->kind->noise_m;
        ends[i] = -INFINITY;
        for (size_t m = 0; m < sizeof MULTIPLIERS / sizeof *MULTIPLIERS; m++) {
            Vec tilted = minus(direction, times(MULTIPLIERS[m], planes[i].normal));
            ends[i] = most(ends[i], begins_along(at_ends + i, tilted) + MULTIPLIERS[m] * offset);
        }
        before = least(before, planes[i].share < 1 ? seen : least(ends[i], seen));
    }
    for (int i = 0; i < count; i++)
        leased = least(leased, before + planes[i].share * least(ends[i] - before, 0));
    return most(leased - track->kind->bulge_m, begins_along(unbound, direction));
}

/* Whether, until then, the lease keeps the peer clear of the sweep along some direction. */
static int is_kept_off(const Filter *filter, int index, const Track *track, const Swept *swept,
                       double until_s, Vec direction, double spare_m, int may_leave)
{
    int count = ((int (*)(int, double))filter->ask_lease)(index, until_s);
    int dimension = filter->kind->dimension;
    if (count <= 0)
        return 0;
    Plane planes[count];
    Set at_ends[count], as_seen = grown(track, 0, 0), unbound = set_of(track, until_s);
    for (int i = 0; i < count; i++) {
        const double *row = filter->far_planes + i * (dimension + 3), *rest = row + dimension;
        planes[i] = (Plane){vec(row, dimension), rest[0], rest[1], rest[2]};
        at_ends[i] = set_of(track, planes[i].ends_s);
    }
    for (int i = -1; i < count; i++) {
        Vec trial = i < 0 ? direction : planes[i].normal;
        double begins = begins_beyond(track, planes, at_ends, count, &as_seen, &unbound, trial);
        if (!blocked(filter, swept, trial, begins - track->kind->core_m, &spare_m, may_leave))
            return 1;
    }
    return 0;
}

static int is_walled_off(const Filter *filter, int index, const Track *track, const Swept *swept,
                         double ahead_s, Vec direction, double spare_m)
{
    if (is_kept_off(filter, index, track, swept, ahead_s, direction, spare_m, 1))
        return 1;
    Swept early = *swept, late = *swept;
    early.count = (MIDDLE + 1) * swept->start_count;
    late.points += MIDDLE * swept->start_count, late.count -= MIDDLE * swept->start_count;
    double half_s = ahead_s - (filter->kind->dt + filter->gap_s) / 2;
    return is_kept_off(filter, index, track, &late, ahead_s, direction, spare_m, 0) &&
           is_kept_off(filter, index, track, &early, half_s, direction, spare_m, 0);
}

/* `span_m` is the furthest that a set goes by then, unless its track is lost. */
static int meets_another(Filter *filter, World world, const Swept *swept, double ahead_s,
                         double span_m)
{
    const Doubt *next = world.doubted,
                *last = next + world.doubts; /* In the order of the tracks. */
    for (const Doubt *doubt = next; doubt < last; doubt++) {
        int index = filter->culprit = doubt->track;
        if (world.ages[index] == INFINITY && !doubt->is_absent && index != filter->index)
            return NEVER_SEEN;
    }
    Vec present = swept->on_time[2 * START];
    Segment footprint = footprint_at(swept, END);
    span_m += furthest_from(swept->points, swept->count, present) + swept->error_m +
              2 * filter->largest_m;
    double own_m = filter->kind->body_m + filter->kind->bulge_m / 4 + swept->error_m;
    int near = 0, is_roomy = 1;
    int indices[filter->tracks];
    Track tracks[filter->tracks];
    double spares_m[filter->tracks];
    for (int index = 0; index < filter->tracks; index++) {
        Doubt doubt = next < last && next->track == index ? *next++ : (Doubt){0};
        const Kind *kind = filter->kinds + filter->kind_of[index];
        const double *state = world.states + index * filter->states_max;
        int is_far = !doubt.is_lost && length(minus(position_of(kind, state), present)) > span_m;
        if (is_far || doubt.is_absent || index == filter->index)
            continue;
        if (!near)
            filter->watched_count = 0;
        indices[near] = index, tracks[near] = track_of(kind, state, world.ages[index], doubt);
        Set set = set_of(tracks + near, ahead_s);
        double drift_m = kind->drift_m + kind->drift_per_root_m * sqrt(set.growth.length_m[STOP]);
        spares_m[near] = most(kind->body_m - kind->core_m, drift_m);
        Vec rough = rough_direction_from(&set, plus(footprint.from, times(0.5, footprint.way)));
        double gap_m =
            begins_along(&set, rough) - furthest_along(swept->points, swept->count, rough);
        gap_m -= kind->core_m + spares_m[near++] + own_m;
        if (gap_m < filter->watch_m)
            filter->watched[filter->watched_count++] = index;
        is_roomy &= gap_m > 0;
    }
    for (int i = 0; i < near && !is_roomy; i++) {
        Set set = set_of(tracks + i, ahead_s);
        Vec direction = direction_from(&set, footprint);
        double begins = begins_along(&set, direction) - tracks[i].kind->core_m;
        if (!blocked(filter, swept, direction, begins, spares_m + i, 1))
            continue;
        filter->culprit = indices[i];
        if (tracks[i].age_s > filter->reaction_s ||
            !is_walled_off(filter, indices[i], tracks + i, swept, ahead_s, direction, spares_m[i]))
            return IN_THE_WAY;
    }
    return PASSES;
}

static int is_in_the_clear(const Filter *filter, const Swept *swept, double margin_m)
{
    Vec centre = {filter->clear_x, filter->clear_y, 0};
    return furthest_from(swept->points, swept->count, centre) + margin_m < filter->clear_m;
}

static int meets_a_piece(const Filter *filter, const Swept *swept, Segment piece, int sample)
{
    Vec way = shortest_way(footprint_at(swept, sample), piece);
    Vec direction = way.x == 0 && way.y == 0 ? (Vec){1, 0, 0} : unit(way);
    double begins = least(dot(piece.from, direction), dot(plus(piece.from, piece.way), direction));
    return blocked(filter, swept, direction, begins, NULL, sample == START);
}

static int meets_a_barrier(Filter *filter, Swept swept)
{
    Vec points[swept.count], low = {INFINITY, INFINITY, 0}, high = {-INFINITY, -INFINITY, 0};
    double within_m = filter->kind->body_m + filter->kind->bulge_m + swept.error_m;
    for (int i = 0; i < swept.count; i++) {
        Vec point = points[i] = flat(swept.points[i]);
        low = (Vec){least(low.x, point.x - within_m), least(low.y, point.y - within_m), 0};
        high = (Vec){most(high.x, point.x + within_m), most(high.y, point.y + within_m), 0};
    }
    for (int i = 0; i < 2 * SAMPLES; i++)
        swept.on_time[i] = flat(swept.on_time[i]);
    swept.points = swept.starts = points;
    if (!is_in_the_clear(filter, &swept, within_m)) {
        Vec present = swept.on_time[2 * START];
        filter->clear_x = present.x, filter->clear_y = present.y;
        filter->clear_m = depth_at(filter, present);
    }
    if (!(filter->clear_m > 0))
        return OFF_THE_FLOOR;
    if (is_in_the_clear(filter, &swept, within_m))
        return PASSES;
    for (int i = -1; (i = next_edge_in(filter, i + 1, low, high)) < filter->edges;) {
        Segment piece = edge_at(filter, i);
        if (meets_a_piece(filter, &swept, piece, START) &&
            meets_a_piece(filter, &swept, piece, END))
            return MEETS_WALL;
    }
    return PASSES;
}

static int meets_anything(Filter *filter, World world, const Swept *swept, double ahead_s,
                          double span_m)
{
    int dimension = filter->kind->dimension;
    if (!filter->checks_stops)
        return PASSES;
    for (int i = 0; i < filter->walls; i++) {
        Vec normal = vec(filter->wall_normals + i * dimension, dimension);
        if (blocked(filter, swept, normal, filter->wall_offsets[i], NULL, 1))
            return MEETS_WALL;
    }
    int refusal = filter->edges ? meets_a_barrier(filter, *swept) : PASSES;
    return refusal ? refusal : meets_another(filter, world, swept, ahead_s, span_m);
}

/* `tail` is the end of the sweep's result: the speed that is left, and the excess. */
static int leaves_its_bounds(const Filter *filter, const Swept *swept, const double *tail,
                             int planes, const double *normals, const double *extent,
                             const double *clear_m)
{
    const Vec *ends = swept->points + END * swept->start_count;
    int count = filter->checks_stops ? (SAMPLES - END) * swept->start_count : 2;
    int dimension = filter->kind->dimension;
    for (int i = 0; i < planes; i++) {
        double reached = furthest_along(ends, count, vec(normals + i * dimension, dimension));
        double excess = reached - (extent[i] + most(clear_m[i], 0));
        if (!(excess + swept->error_m <= filter->kind->noise_m))
            return LEAVES_CELL;
    }
    if (tail[1] > 0)
        return OVER_LIMITS;
    return tail[0] > filter->leftover_m_s ? TOO_ABRUPT : PASSES;
}

/* Returns how many rows are cleared, or else the refusal with a minus sign. `forecast` is as
 * `covey_carry` writes it. The spans and the cells are one for each row. */
int covey_check(Filter *filter, const double *states, const double *ages, int doubts,
                const double *doubted, const double *spans_m, const double *forecast, int rows,
                const double *inputs, double lead_s, double error_m, int planes,
                const double *normals, const double *extent, const double *clear_m)
{
    const Kind *kind = filter->kind;
    World world = {states, ages, (const Doubt *)doubted, doubts};
    int nx = kind->states, nu = kind->inputs, dimension = kind->dimension;
    int size = 2 * kind->variants, count = (SAMPLES + 1) * size, all_states = kind->variants * nx;
    Vec points[count];
    Swept swept = {.points = points,
                   .count = count,
                   .starts = points,
                   .start_count = size,
                   .error_m = error_m};
    filter->watched_count = 0;
    put(filter->states, forecast, nx);
    double *next_inputs = put(filter->sweep.arguments, forecast, all_states + 2 * nu);
    for (int row = 0; row < rows; row++, inputs += nu) {
        put(next_inputs, inputs, nu);
        const double *ends = evaluate(&filter->sweep), *ground = ends + all_states;
        for (int i = 0; i < count; i++)
            points[i] = vec(ground + i * dimension, dimension);
        for (int i = 0; i < 2 * SAMPLES; i++)
            swept.on_time[i] = points[i / 2 * size + i % 2];

        double ahead_s = lead_s + (row + 1) * kind->dt + filter->gap_s;
        int cell = row * planes;
        int objection =
            leaves_its_bounds(filter, &swept, ground + count * dimension, planes,
                              normals + cell * dimension, extent + cell, clear_m + cell);
        int meeting =
            objection ? PASSES : meets_anything(filter, world, &swept, ahead_s, spans_m[row]);
        if (row && (objection || meeting))
            return row;
        if (meeting && speed_of(kind, forecast) < kind->smoothing_m_s) { /* It is starting. */
            swept.points = swept.starts = swept.on_time;
            swept.count = 2 * SAMPLES, swept.start_count = 2;
            meeting = meets_anything(filter, world, &swept, ahead_s, spans_m[row]);
            return -(meeting ? meeting : TOO_ABRUPT);
        }
        if (objection || meeting)
            return -(objection ? objection : meeting);

        put(filter->states + (row + 1) * nx, ends, nx);
        put(filter->points + row * count * dimension, ground, count * dimension);
        put(put(put(filter->sweep.arguments, ends, all_states), inputs, nu), inputs, nu);
    }
    return rows;
}
