/* A linear solver for IPOPT, for the small systems of a program that is made of stages.
 *
 * IPOPT's own, MUMPS, is built for large ones, and spends most of its time here on setting up. This
 * is a frontal LDLᵀ factorisation with the pivoting of Bunch and Kaufman (Math. Comp. 31, 1977).
 * It is right for any symmetric matrix, and quick if the unknowns come stage by stage.
 *
 * IPOPT can load a solver that has the four functions of MA27, so those are at the end of this
 * file. It holds nothing of that library. */

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Both triangles, by rows, without the zeros. An entry may be split into several that add up. */
typedef struct {
    int *begins, *columns;
    double *values;
} Matrix;

enum { AHEAD = -1, ELIMINATED = -2, LOCAL_ENTRIES_MAX = 40 };

/* A dense block of what is left of the matrix. It holds every unknown that has been touched. */
typedef struct {
    int size, room;
    double *values;
    int *unknowns;
    int *slots;      /* For each unknown: its place here, or AHEAD, or ELIMINATED. */
    char *is_summed; /* For each unknown: whether its whole row has been added. */
} Front;

/* For each pivot, of one unknown or two, `integers` gets both unknowns, the other unknowns of their
 * columns, and the number of those. `reals` gets the two multipliers of each, and the pivot's
 * inverse. What does not fit is only counted. */
typedef struct {
    int *integers;
    double *reals;
    int integer_count, real_count, integers_max, reals_max;
    int negatives;
} Factors;

typedef struct {
    Matrix matrix;
    Front front;
    Factors factors;
    double threshold;
} Work;

#define AT(front, row, column) (front)->values[(row) * (front)->room + (column)]

static Matrix by_rows(int n, int entries, const int *rows, const int *columns, const double *values)
{
    Matrix matrix = {calloc(n + 2, sizeof(int)), malloc(2 * entries * sizeof(int) + 1),
                     malloc(2 * entries * sizeof(double) + 1)};
    for (int k = 0; k < entries; k++) /* Fortran counts from 1. */
        if (values[k] != 0)
            matrix.begins[rows[k] + 1]++, matrix.begins[columns[k] + 1] += rows[k] != columns[k];
    for (int i = 2; i <= n + 1; i++)
        matrix.begins[i] += matrix.begins[i - 1];
    for (int k = 0; k < entries; k++)
        for (int side = 0; values[k] != 0 && side < 1 + (rows[k] != columns[k]); side++) {
            int at = matrix.begins[side ? columns[k] : rows[k]]++;
            matrix.columns[at] = (side ? rows[k] : columns[k]) - 1, matrix.values[at] = values[k];
        }
    return matrix;
}

static int slot_of(Front *front, int unknown)
{
    if (front->slots[unknown] != AHEAD)
        return front->slots[unknown];
    if (front->size == front->room) {
        Front old = *front;
        front->room = 2 * old.room + 24;
        front->values = malloc(sizeof(double) * front->room * front->room);
        for (int i = 0; i < old.size; i++)
            memcpy(&AT(front, i, 0), &AT(&old, i, 0), old.size * sizeof(double));
        free(old.values);
    }
    int slot = front->size++;
    for (int i = 0; i <= slot; i++)
        AT(front, slot, i) = AT(front, i, slot) = 0;
    front->unknowns[slot] = unknown;
    return front->slots[unknown] = slot;
}

/* Complete an unknown's row in the front, and return its slot. */
static int summed(Work *work, int unknown)
{
    Front *front = &work->front;
    const Matrix *matrix = &work->matrix;
    int slot = slot_of(front, unknown);
    for (int k = matrix->begins[unknown];
         !front->is_summed[unknown] && k < matrix->begins[unknown + 1]; k++)
        if (!front->is_summed[matrix->columns[k]]) {
            int other = slot_of(front, matrix->columns[k]);
            AT(front, slot, other) += matrix->values[k];
            AT(front, other, slot) = AT(front, slot, other);
        }
    front->is_summed[unknown] = 1;
    return slot;
}

static void take_out(Front *front, int unknown)
{
    int slot = front->slots[unknown], last = --front->size;
    memmove(&AT(front, slot, 0), &AT(front, last, 0), (last + 1) * sizeof(double));
    for (int i = 0; i < last; i++)
        AT(front, i, slot) = AT(front, i, last);
    front->slots[front->unknowns[slot] = front->unknowns[last]] = slot;
    front->slots[unknown] = ELIMINATED;
}

/* On the slots p and q, which are equal for a pivot of one. Return 0 if it has no inverse. */
static int eliminate(Work *work, int p, int q)
{
    Front *front = &work->front;
    Factors *factors = &work->factors;
    double a = AT(front, p, p), b = AT(front, p, q), c = AT(front, q, q);
    double determinant = p == q ? a : a * c - b * b;
    if (!isnormal(determinant))
        return 0;
    double inverse[3] = {1 / determinant, 0, 0};
    if (p != q)
        inverse[0] = c / determinant, inverse[1] = -b / determinant, inverse[2] = a / determinant;
    factors->negatives += determinant < 0 ? 1 : 2 * (a < 0);

    int size = front->size, count = 0, others[size];
    double with_p[size], with_q[size], multipliers[2 * size];
    memcpy(with_p, &AT(front, p, 0), sizeof with_p),
        memcpy(with_q, &AT(front, q, 0), sizeof with_q);
    for (int i = 0; i < size; i++) {
        if (i == p || i == q || (with_p[i] == 0 && with_q[i] == 0))
            continue;
        double of_p = multipliers[2 * count] = with_p[i] * inverse[0] + with_q[i] * inverse[1];
        double of_q = multipliers[2 * count + 1] = with_p[i] * inverse[1] + with_q[i] * inverse[2];
        double *restrict row = &AT(front, i, 0);
        for (int j = 0; j < size; j++)
            row[j] -= of_p * with_p[j] + of_q * with_q[j];
        others[count++] = front->unknowns[i];
    }

    int first = front->unknowns[p], second = front->unknowns[q];
    factors->integer_count += count + 4, factors->real_count += 2 * count + 3;
    if (factors->integer_count <= factors->integers_max &&
        factors->real_count <= factors->reals_max) {
        int *integers = factors->integers + factors->integer_count - count - 4;
        double *reals = factors->reals + factors->real_count - 2 * count - 3;
        integers[0] = first, integers[1] = second, integers[2] = integers[count + 3] = count;
        memcpy(integers + 3, others, count * sizeof(int));
        memcpy(reals, multipliers, 2 * count * sizeof(double));
        memcpy(reals + 2 * count, inverse, sizeof inverse);
    }
    take_out(front, first);
    if (second != first)
        take_out(front, second);
    return 1;
}

/* The largest entry of a row beside its diagonal, and in `where` its slot. */
static double largest_beside(const Front *front, int slot, int *where)
{
    double largest = 0;
    for (int i = 0; i < front->size; i++)
        if (i != slot && fabs(AT(front, slot, i)) > largest)
            largest = fabs(AT(front, slot, i)), *where = i;
    return largest;
}

/* Eliminate an unknown, or the one to which it is tied most strongly, or both. */
static int pivot_near(Work *work, int unknown)
{
    Front *front = &work->front;
    int p = summed(work, unknown), q = p, unused;
    double diagonal = fabs(AT(front, p, p)), beside_p = largest_beside(front, p, &q);
    if (!(diagonal < work->threshold * beside_p))
        return eliminate(work, p, p);
    double beside_q = largest_beside(front, summed(work, front->unknowns[q]), &unused);
    if (diagonal * beside_q >= work->threshold * beside_p * beside_p)
        return eliminate(work, p, p);
    return eliminate(work, fabs(AT(front, q, q)) >= work->threshold * beside_q ? q : p, q);
}

static int get_rid_of(Work *work, int unknown)
{
    while (work->front.slots[unknown] != ELIMINATED)
        if (!pivot_near(work, unknown))
            return 0;
    return 1;
}

/* IPOPT lists the variables, then the slacks, then the multipliers. So a multiplier is the last
 * unknown of its own row. That of a constraint on many stages is left to the end. */
static int is_local_multiplier(const Matrix *matrix, int unknown)
{
    int first = matrix->begins[unknown], end = matrix->begins[unknown + 1];
    int is_local = end - first <= LOCAL_ENTRIES_MAX;
    for (int k = first; is_local && k < end; k++)
        is_local = matrix->columns[k] <= unknown;
    return is_local;
}

/* Before a variable go its constraints, and before each of those its slack. The front so stays
 * about as small as two stages. */
static int sweep(Work *work, int unknown)
{
    const int *begins = work->matrix.begins, *columns = work->matrix.columns;
    for (int k = begins[unknown]; k < begins[unknown + 1]; k++) {
        int other = columns[k];
        if (work->front.slots[other] == ELIMINATED || !is_local_multiplier(&work->matrix, other))
            continue;
        for (int j = begins[other]; j < begins[other + 1]; j++)
            if (begins[columns[j] + 1] - begins[columns[j]] <= 2 && !get_rid_of(work, columns[j]))
                return 0;
        if (!get_rid_of(work, other))
            return 0;
    }
    return get_rid_of(work, unknown);
}

/* The interface. `info` is MA27's: a flag first, and then its details. */

enum {
    FLAG = 0,
    NEEDED = 1,
    REALS_ADVISED = 4,
    INTEGERS_ADVISED = 5,
    NEGATIVES = 14,
    INFO_SIZE = 20
};
enum { FEW_INTEGERS = -3, FEW_REALS = -4, SINGULAR = -5 };

void ma27id_(int *switches, double *controls) {}

/* The analysis, of which none is needed. */
void ma27ad_(int *n, int *entries, int *rows, int *columns, int *integers, int *integers_max,
             int *kept, int *scratch, int *steps, int *has_order, int *switches, double *controls,
             int *info, double *operations)
{
    memset(info, 0, INFO_SIZE * sizeof(int));
    info[REALS_ADVISED] = info[INTEGERS_ADVISED] = *entries + 3 * *n, *steps = 1;
}

/* The factorisation. The factors replace the entries in `reals`. The first control is the
 * threshold. */
void ma27bd_(int *n, int *entries, int *rows, int *columns, double *reals, int *reals_max,
             int *integers, int *integers_max, int *kept, int *steps, int *front_max, int *scratch,
             int *switches, double *controls, int *info)
{
    Work work = {
        by_rows(*n, *entries, rows, columns, reals),
        {.unknowns = scratch, .slots = scratch + *n, .is_summed = calloc(*n, 1)},
        {integers, reals, .integer_count = 1, .integers_max = *integers_max,
         .reals_max = *reals_max},
        controls[0],
    };
    for (int i = 0; i < *n; i++)
        work.front.slots[i] = AHEAD;
    int is_regular = 1;
    for (int i = 0; is_regular && i < *n; i++)
        is_regular = sweep(&work, i);

    memset(info, 0, INFO_SIZE * sizeof(int));
    info[NEGATIVES] = work.factors.negatives, *front_max = 1;
    integers[0] = work.factors.integer_count;
    if (!is_regular)
        info[FLAG] = SINGULAR;
    else if (work.factors.integer_count > *integers_max)
        info[FLAG] = FEW_INTEGERS, info[NEEDED] = work.factors.integer_count;
    else if (work.factors.real_count > *reals_max)
        info[FLAG] = FEW_REALS, info[NEEDED] = work.factors.real_count;
    free(work.matrix.begins), free(work.matrix.columns), free(work.matrix.values);
    free(work.front.values), free(work.front.is_summed);
}

/* The solution replaces the right-hand side `x`. */
void ma27cd_(int *n, double *reals, int *reals_max, int *integers, int *integers_max,
             double *unused, int *front_max, double *x, int *scratch, int *steps, int *switches,
             int *info)
{
    const int *pivot = integers + 1;
    for (; pivot < integers + integers[0]; pivot += 4 + pivot[2], reals += 3) {
        double first = x[pivot[0]], second = x[pivot[1]];
        for (int i = 0; i < pivot[2]; i++, reals += 2)
            x[pivot[3 + i]] -= reals[0] * first + reals[1] * second;
        x[pivot[1]] = reals[1] * first + reals[2] * second;
        x[pivot[0]] = reals[0] * first + reals[1] * second; /* Last, since it may be the same. */
    }
    while (pivot > integers + 1) {
        reals -= 3 + 2 * pivot[-1], pivot -= 4 + pivot[-1];
        for (int i = 0; i < pivot[2]; i++) {
            x[pivot[0]] -= reals[2 * i] * x[pivot[3 + i]];
            x[pivot[1]] -= reals[2 * i + 1] * x[pivot[3 + i]];
        }
    }
}
