/* Vectors, and calls of a vehicle's model. In the plane a vector's z is 0. */

#include <math.h>
#include <string.h>

typedef struct {
    double x, y, z;
} Vec;

/* From `from` to `from + way`. */
typedef struct {
    Vec from, way;
} Segment;

/* These keep a NaN, as numpy does and C's own do not. So a test that it reaches fails. */
static double most(double a, double b) { return a > b || isnan(a) ? a : b; }
static double least(double a, double b) { return a < b || isnan(a) ? a : b; }
static double clamped(double value, double low, double high)
{
    return least(most(value, low), high);
}

static Vec vec(const double *v, int dimension)
{
    return (Vec){v[0], v[1], dimension > 2 ? v[2] : 0};
}
static Vec plus(Vec a, Vec b) { return (Vec){a.x + b.x, a.y + b.y, a.z + b.z}; }
static Vec minus(Vec a, Vec b) { return (Vec){a.x - b.x, a.y - b.y, a.z - b.z}; }
static Vec times(double s, Vec a) { return (Vec){s * a.x, s * a.y, s * a.z}; }
static Vec flat(Vec a) { return (Vec){a.x, a.y, 0}; }
static double dot(Vec a, Vec b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
static double length(Vec a) { return sqrt(dot(a, a)); }
static Vec unit(Vec a) { return times(1 / (length(a) + 1e-300), a); }

static double furthest_along(const Vec *points, int count, Vec direction)
{
    double furthest = -INFINITY;
    for (int i = 0; i < count; i++)
        furthest = most(furthest, dot(points[i], direction));
    return furthest;
}

static double furthest_from(const Vec *points, int count, Vec centre)
{
    double furthest = 0;
    for (int i = 0; i < count; i++)
        furthest = most(furthest, dot(minus(points[i], centre), minus(points[i], centre)));
    return sqrt(furthest);
}

/* As in `footprints.py`: the shortest vector from a point of `a` to a point of `b`. */
static Vec shortest_way(Segment a, Segment b)
{
    Vec apart = minus(b.from, a.from);
    double aa = dot(a.way, a.way) + 1e-18, bb = dot(b.way, b.way) + 1e-18, ab = dot(a.way, b.way);
    double a_apart = dot(a.way, apart), b_apart = dot(b.way, apart);
    double along_a = clamped((a_apart * bb - b_apart * ab) / most(aa * bb - ab * ab, 1e-36), 0, 1);
    double along_b = clamped((along_a * ab - b_apart) / bb, 0, 1);
    along_a = clamped((along_b * ab + a_apart) / aa, 0, 1);
    return minus(plus(apart, times(along_b, b.way)), times(along_a, a.way));
}

/* Return the end of the copy, so that copies can follow one another. */
static double *put(double *to, const double *from, int count)
{
    return (double *)memmove(to, from, count * sizeof(double)) + count;
}

static const double *evaluate(const Kernel *kernel)
{
    ((void (*)(void *))kernel->evaluate)(kernel->buffer);
    return kernel->result;
}

static const double *of_state(const Kind *kind, const Kernel *kernel, const double *state)
{
    put(kernel->arguments, state, kind->states);
    return evaluate(kernel);
}

static Vec position_of(const Kind *kind, const double *state)
{
    const long *at = kind->position;
    return (Vec){state[at[0]], state[at[1]], kind->dimension > 2 ? state[at[2]] : 0};
}

static Vec velocity_of(const Kind *kind, const double *state)
{
    return vec(of_state(kind, &kind->velocity, state), kind->dimension);
}

static double speed_of(const Kind *kind, const double *state)
{
    return kind->rolls ? fabs(state[3]) : length(velocity_of(kind, state));
}
