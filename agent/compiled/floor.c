/* The floor's outline, as `Floor` and `Barriers` give it. Runs of edges that are far are skipped.
 */

static Segment edge_at(const Filter *filter, int edge)
{
    Vec first = vec(filter->edge_ends + 4 * edge, 2),
        last = vec(filter->edge_ends + 4 * edge + 2, 2);
    return (Segment){first, minus(last, first)};
}

/* Whether the box around two corners meets the one from `low` to `high`. */
static int overlaps(const double *corners, Vec low, Vec high)
{
    return least(corners[0], corners[2]) <= high.x && most(corners[0], corners[2]) >= low.x &&
           least(corners[1], corners[3]) <= high.y && most(corners[1], corners[3]) >= low.y;
}

/* The first edge from this one on whose box meets the given one, or the number of edges. */
static int next_edge_in(const Filter *filter, int edge, Vec low, Vec high)
{
    for (int run = filter->edges_per_box; edge < filter->edges; edge++) {
        if (!overlaps(filter->boxes + 4 * (edge / run), low, high))
            edge += run - 1 - edge % run;
        else if (overlaps(filter->edge_ends + 4 * edge, low, high))
            return edge;
    }
    return filter->edges;
}

/* A ray from a point on the floor crosses the outline an odd number of times. */
static int is_on_the_floor(const Filter *filter, Vec point)
{
    Vec far = {INFINITY, point.y, 0};
    int crossings = 0;
    for (int i = -1; (i = next_edge_in(filter, i + 1, point, far)) < filter->edges;) {
        const double *e = filter->edge_ends + 4 * i;
        if ((e[1] > point.y) != (e[3] > point.y))
            crossings += point.x < e[0] + (point.y - e[1]) / (e[3] - e[1]) * (e[2] - e[0]);
    }
    return crossings % 2;
}

/* The distance to the nearest edge, and negative off the floor. */
static double depth_at(const Filter *filter, Vec point)
{
    double nearest = INFINITY;
    Vec reach = {nearest, nearest, 0};
    for (int i = -1; (i = next_edge_in(filter, i + 1, minus(point, reach), plus(point, reach))) <
                     filter->edges;) {
        nearest =
            least(nearest, length(shortest_way((Segment){point, {0, 0, 0}}, edge_at(filter, i))));
        reach.x = reach.y = nearest;
    }
    return is_on_the_floor(filter, point) ? nearest : -nearest;
}
