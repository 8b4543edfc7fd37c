/* The twin of `reachable.py`, and of `World.sets`. */

/* What `World` holds beside a pose, for the few tracks that have any of it. */
typedef struct {
    double track, is_lost, is_absent, error_m;
    double has_stopped, driven_s, crept_m, rested_s_ago;
} Doubt;

typedef struct {
    const Kind *kind;
    Vec position, axis;
    double speed, age_s;
    Doubt doubt;
} Track;

enum { DRIVEN, STOP, REVERSED, SECTORS };

typedef struct {
    double length_m[SECTORS], angle_rad[SECTORS], radius_m;
} Growth;

typedef struct {
    Vec position, axis;
    Growth growth;
    double cosines[SECTORS], sines[SECTORS];
} Set;

static Track track_of(const Kind *kind, const double *state, double age_s, Doubt doubt)
{
    Track track = {kind, position_of(kind, state), {1, 0, 0}, 0, age_s, doubt};
    if (kind->rolls) {
        track.axis = (Vec){cos(state[2]), sin(state[2]), 0}, track.speed = state[3];
    } else {
        Vec velocity = velocity_of(kind, state);
        if (!(length(velocity) < 1e-12))
            track.axis = unit(velocity), track.speed = length(velocity);
    }
    return track;
}

/* The longest way in one sense, from a speed in that sense, and the longest stop after it. */
static void run(const Kind *kind, double speed, double seconds, double limit, double *way_m,
                double *stop_m)
{
    double last = speed + kind->accel_m_s2 * seconds;
    *way_m = *stop_m = 0;
    if (last <= 0)
        return;
    limit = most(limit + (kind->speed_slack - 1) * kind->speed_max, speed);
    double fastest = least(last, limit), smoothing = kind->smoothing_m_s;
    double smoothed = sqrt(fastest * fastest + smoothing * smoothing);
    *way_m = least((most(speed, 0) + last) / 2, limit) * seconds;
    *stop_m = fastest * (kind->lag_s + smoothed / (2 * kind->deceleration));
}

static Growth growth_of(const Kind *kind, double speed, double seconds)
{
    double driven, stop, backed, backed_stop;
    run(kind, speed, seconds, kind->forwards_m_s, &driven, &stop);
    if (!kind->rolls) {
        double gain = kind->accel_m_s2 * seconds, angle = gain < speed ? asin(gain / speed) : M_PI;
        return (Growth){{driven, stop, 0}, {angle, angle, 0}, kind->sudden_m_s * seconds};
    }
    run(kind, -speed, seconds, kind->backwards_m_s, &backed, &backed_stop);
    double turn = kind->curvature_1_m * (driven + backed) + kind->turn_rate_rad_s * seconds;
    double course = turn + kind->slip_rad;
    return (Growth){{driven, stop, backed + backed_stop}, {course, turn, course}, 0};
}

static double span_m(Growth growth)
{
    return growth.length_m[DRIVEN] + growth.length_m[STOP] + growth.length_m[REVERSED] +
           growth.radius_m;
}

static Set grown(const Track *track, double seconds, double extra_m)
{
    Set set = {
        track->position, track->axis, growth_of(track->kind, track->speed, seconds), {0}, {0}};
    set.growth.radius_m += track->doubt.error_m + extra_m;
    for (int i = 0; i < SECTORS; i++) {
        double angle = least(set.growth.angle_rad[i], M_PI);
        set.cosines[i] = cos(angle), set.sines[i] = sin(angle);
    }
    return set;
}

/* All that its footprint can have been, up to `ahead_s` from now. */
static Set set_of(const Track *track, double ahead_s)
{
    const Doubt *doubt = &track->doubt;
    if (!doubt->has_stopped)
        return grown(track, most(track->age_s + ahead_s, 0), 0);
    double restart_m = span_m(growth_of(track->kind, 0, doubt->rested_s_ago + ahead_s));
    return grown(track, doubt->driven_s, doubt->crept_m + restart_m);
}

/* The least product of a point of the set with a direction of any length. */
static double begins_along(const Set *set, Vec direction)
{
    double size = length(direction), reach_m = set->growth.radius_m;
    double towards = clamped(-dot(direction, set->axis) / (size + 1e-300), -1, 1);
    double sine = sqrt(1 - towards * towards);
    for (int i = 0; i < SECTORS; i++) {
        double cosine = i == REVERSED ? -towards : towards;
        double beside = cosine * set->cosines[i] + sine * set->sines[i];
        reach_m += set->growth.length_m[i] * (cosine >= set->cosines[i] ? 1 : most(beside, 0));
    }
    return dot(direction, set->position) - size * reach_m;
}

static Vec rough_direction_from(const Set *set, Vec point)
{
    double length_m = set->growth.length_m[DRIVEN] + set->growth.length_m[STOP];
    return unit(minus(plus(set->position, times(length_m / 2, set->axis)), point));
}

static Vec direction_from(const Set *set, Segment footprint)
{
    double length_m = set->growth.length_m[DRIVEN] + set->growth.length_m[STOP];
    Vec axis = set->axis;
    Vec towards =
        times(-1, shortest_way(footprint, (Segment){set->position, times(length_m, axis)}));
    Vec aside = unit(minus(towards, times(dot(towards, axis), axis)));
    Vec offset = minus(plus(footprint.from, times(0.5, footprint.way)), set->position);
    double bearing = atan2(fabs(dot(offset, aside)), dot(offset, axis));
    double swing = least(bearing, set->growth.angle_rad[STOP]);
    Vec edge = times(length_m, plus(times(cos(swing), axis), times(sin(swing), aside)));
    Vec way = shortest_way(footprint, (Segment){set->position, edge});
    return unit(plus(minus(way, times(1e-6, offset)), times(1e-12, axis)));
}
