/* The twin of `Predictor._carry`. A row is its beginning, its state and its inputs. */

typedef struct {
    const double *values;
    int count, width, inputs;
} Rows;

static const double *row_at(Rows rows, double time)
{
    int index = rows.count - 1;
    while (index > 0 && rows.values[index * rows.width] > time)
        index--;
    return rows.values + index * rows.width;
}

static const double *inputs_in(Rows rows, const double *row)
{
    return row + rows.width - rows.inputs;
}

/* The bounds of the inputs that the vehicle may have at this time. */
static void playing(Rows rows, double time, double gap_s, double *lowest, double *highest)
{
    const double *row = row_at(rows, time - gap_s), *due = row_at(rows, time);
    put(lowest, inputs_in(rows, due), rows.inputs);
    put(highest, inputs_in(rows, due), rows.inputs);
    for (; row < due; row += rows.width)
        for (int i = 0; i < rows.inputs; i++) {
            lowest[i] = least(lowest[i], inputs_in(rows, row)[i]);
            highest[i] = most(highest[i], inputs_in(rows, row)[i]);
        }
}

/* When a row next begins, on time or a gap late. */
static double next_change(Rows rows, double after, double gap_s, double end)
{
    for (int index = 0; index < rows.count; index++)
        for (int late = 0; late <= 1; late++) {
            double change = rows.values[index * rows.width] + late * gap_s;
            if (after < change && change < end)
                end = change;
        }
    return end;
}

static int is_coasting(const Kind *kind, const double *state, const double *row)
{
    double still_m_s = 1e-6 * kind->speed_max;
    if (speed_of(kind, row + 1) >= still_m_s || speed_of(kind, state) <= still_m_s)
        return 0;
    const double *inputs = row + 1 + kind->states, *braking = of_state(kind, &kind->brake, row + 1);
    for (int i = 0; i < kind->inputs; i++)
        if (fabs(inputs[i] - braking[i]) > 1e-9 * (kind->input_high[i] - kind->input_low[i]))
            return 0;
    return 1;
}

/* `forecast` gets the variants, the lowest inputs and the highest. Returns 0 for a vehicle that
 * coasts, since how it rests is up to its model's Python. */
int covey_carry(const Kind *kind, const double *state, double at, double end, double gap_s,
                int count, const double *values, double *forecast)
{
    int nx = kind->states, nu = kind->inputs;
    Rows rows = {values, count, 1 + nx + nu, nu};
    double *lowest = forecast + kind->variants * nx, *highest = lowest + nu;
    for (int variant = 0; variant < kind->variants; variant++)
        put(forecast + variant * nx, state, nx);
    double first = at;
    do {
        double last = next_change(rows, first, gap_s, end), middle = (first + last) / 2;
        if (is_coasting(kind, forecast, row_at(rows, middle)))
            return 0;
        playing(rows, middle, gap_s, lowest, highest);
        for (int variant = 0; variant < kind->variants; variant++) {
            double *inputs = put(kind->advance.arguments, forecast + variant * nx, nx);
            *put(inputs, inputs_in(rows, row_at(rows, middle)), nu) = last - first;
            for (int i = 0; variant && i < nu; i++) /* The corners, in the order of `corners.py`. */
                inputs[i] = (variant - 1) >> (nu - 1 - i) & 1 ? highest[i] : lowest[i];
            put(forecast + variant * nx, evaluate(&kind->advance), nx);
        }
        first = last;
    } while (first < end);
    playing(rows, end, gap_s, lowest, highest);
    return 1;
}
