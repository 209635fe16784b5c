/* The compiled kernels. Each has a twin in portable.py, which says what it computes.
 *
 * compiled.py checks types and layouts, so these are loops over typed arrays and nothing else. They release the GIL,
 * and take it back now and then so that Ctrl-C is heard.
 */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* AVX2 is chosen when the module loads, which needs glibc on x86-64. The busiest loops may take AVX-512. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 11
#define CLONED __attribute__((target_clones("arch=x86-64-v3", "default")))
#define WIDE __attribute__((target("avx512f,fma")))
#define HAS_WIDE __builtin_cpu_supports("avx512f")
#define HAS_AVX2 __builtin_cpu_supports("avx2")
#else
#define CLONED
#define HAS_AVX2 0
#endif
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")
/* Subnormal numbers are slow, and below anything that is kept. The mode is per thread, and is restored. */
#if defined(__SSE2__)
#include <xmmintrin.h>
#define GET_MODE() _mm_getcsr()
#define SET_MODE(mode) _mm_setcsr(mode)
#else
#define GET_MODE() 0u
#define SET_MODE(mode) (void)(mode)
#endif
#define FLUSH_TO_ZERO 0x8040u

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define BETWEEN_PAUSES 30000000 /* multiplications: some ten milliseconds */

typedef int64_t Int;
enum { DONE = 0, STOPPED = -1, NO_MEMORY = -2, ESCAPED = -3 };

/* Vectors are spelled out, because GCC 12 reads past the end of an array when it vectorises a loop over strides. */
typedef double One __attribute__((vector_size(16), aligned(8), may_alias)); /* complex number */
typedef double Two __attribute__((vector_size(32), aligned(8), may_alias)); /* of them, or four reals */
typedef double Eight __attribute__((vector_size(64), aligned(8), may_alias)); /* reals */

#ifdef __clang__
#define PICK(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define PICK(a, b, ...) __builtin_shuffle(a, b, (int64_t __attribute__((vector_size(sizeof(a))))){__VA_ARGS__})
#endif

INLINE double *aligned(void *room) { return (double *)((char *)room + 64 - (uintptr_t)room % 64); }

/* ---------------------------------------------------------------- arrays, the GIL and signals */

typedef struct {
    Py_buffer views[12];
    int count;
    PyThreadState *thread;
    unsigned mode;
    Int work;
} Call;

#define DATA(i) (call->views[i].buf)
#define LENGTH(i, axis) ((Int)call->views[i].shape[axis])
#define STRIDE(i, axis) ((Int)call->views[i].strides[axis] / 8) /* in doubles */

static void leave_python(Call *call) {
    call->thread = PyEval_SaveThread();
    call->mode = GET_MODE();
    SET_MODE(call->mode | FLUSH_TO_ZERO);
}

static void enter_python(Call *call) {
    SET_MODE(call->mode);
    PyEval_RestoreThread(call->thread);
}

/* Run signal handlers, and tell `tick` of the `news`. Nonzero if either raised. */
static int listen_for_stop(Call *call, PyObject *tick, Int *news) {
    enter_python(call);
    int failed = PyErr_CheckSignals();
    if (!failed && tick) {
        PyObject *result = PyObject_CallFunction(tick, "L", (long long)*news);
        failed = !result;
        Py_XDECREF(result);
        *news = 0;
    }
    call->work = 0;
    leave_python(call);
    return failed;
}

/* Count some work, and listen after enough. */
INLINE int interrupted(Call *call, Int work, PyObject *tick, Int *news) {
    return (call->work += work) >= BETWEEN_PAUSES && listen_for_stop(call, tick, news);
}

/* Close the arrays. Returns nonzero, with an exception set, if the status is a failure. */
static int finish(Call *call, Int status) {
    if (call->thread) enter_python(call);
    while (call->count) PyBuffer_Release(&call->views[--call->count]);
    if (status == NO_MEMORY) PyErr_NoMemory();
    return status == NO_MEMORY || status == STOPPED;
}

/* Open a tuple of arrays, and release the GIL. */
static int begin(Call *call, PyObject *arrays) {
    memset(call, 0, sizeof *call);
    for (; call->count < PyTuple_Size(arrays); call->count++)
        if (PyObject_GetBuffer(PyTuple_GetItem(arrays, call->count), &call->views[call->count], PyBUF_STRIDES))
            return finish(call, STOPPED);
    leave_python(call);
    return 0;
}

/* ---------------------------------------------------------------- uniformise */

typedef struct {
    Int first, last;
    double weight;
} Poisson;

static Poisson poisson(double mean, double cutoff) {
    Poisson law = {(Int)mean, (Int)mean, 1};
    double total = 1;
    for (double w = 1; (w *= mean / (double)(law.last + 1)) >= cutoff; law.last++) total += w;
    for (double w = 1; law.first > 0 && (w *= (double)law.first / mean) >= cutoff; law.first--) total += law.weight = w;
    law.weight /= total;
    return law;
}

#define LEAP 4 /* steps of a tridiagonal matrix that are taken in one pass */
#define MARGIN (20 * LEAP) /* entries that such a pass may touch beyond either end of an array */

/* The matrix as its well-filled diagonals, by target, and its other entries in the order of their sources. */
typedef struct {
    Int bands, pitch, below, above, *offsets, *begins, *targets;
    double *room, *diagonals, *chances;
    int tridiagonal; /* but for entries that lead to the last state */
} Matrix;

static int arrange(Matrix *m, Int size, Int entries, const Int *source, const Int *target, const double *chance,
                   const double *stay) {
    Int *band = calloc(2 * size, sizeof(Int)), others = 0;
    m->offsets = malloc((size + 1) * 2 * sizeof(Int));
    m->begins = calloc(size + 2, sizeof(Int));
    if (!band || !m->offsets || !m->begins) return free(band), NO_MEMORY;
    for (Int e = 0; e < entries; e++) band[size + target[e] - source[e]]++;
    m->offsets[0] = band[size] = 0, m->bands = 1;
    for (Int d = 1; d < 2 * size; d++) {
        if (d == size) continue;
        if (band[d] * 12 < size + 12) { band[d] = -1; continue; }
        m->below = MAX(m->below, size - d), m->above = MAX(m->above, d - size);
        m->offsets[m->bands] = d - size, band[d] = m->bands++;
    }
#define LOOSE(e) (band[size + target[e] - source[e]] < 0 || target[e] == size - 1)
    for (Int e = 0; e < entries; e++)
        if (LOOSE(e)) m->begins[source[e] + 2]++, others++;
    m->pitch = (size + 7) / 8 * 8;
    m->room = calloc((m->bands + 3) * m->pitch + 2 * MARGIN + 8, sizeof(double));
    m->targets = malloc((others + 1) * sizeof(Int)), m->chances = malloc((others + 1) * sizeof(double));
    if (!m->room || !m->targets || !m->chances) return free(band), NO_MEMORY;
    m->diagonals = aligned(m->room) + MARGIN;
    m->tridiagonal = m->below == 1 && m->above <= 1;
    memcpy(m->diagonals, stay, size * sizeof(double));
    for (Int i = 2; i < size + 2; i++) m->begins[i] += m->begins[i - 1];
    for (Int e = 0; e < entries; e++) {
        if (LOOSE(e)) {
            Int place = m->begins[source[e] + 1]++;
            m->targets[place] = target[e], m->chances[place] = chance[e];
            m->tridiagonal &= target[e] == size - 1;
        } else m->diagonals[band[size + target[e] - source[e]] * m->pitch + target[e]] += chance[e];
    }
    while (m->bands % 3) m->offsets[m->bands++] = 0; /* the loop takes three at a time */
    free(band);
    return DONE;
}

INLINE void three_bands(Int low, Int high, double *restrict y, int add, const double *restrict a, Int size,
                        const double *restrict x0, const double *restrict x1, const double *restrict x2) {
    for (Int i = low; i < high; i++)
        y[i] = a[i] * x0[i] + (a[size + i] * x1[i] + (add ? a[2 * size + i] * x2[i] + y[i] : a[2 * size + i] * x2[i]));
}

/* y += Σ_m weight[m]·path[m], over one step or a leap. */
INLINE void add_steps(Int low, Int high, double *restrict y, int count, const double *weight, double *const *path) {
    const double *restrict x = path[0], *restrict x1 = path[1], *restrict x2 = path[2], *restrict x3 = path[3];
    const double w = weight[0], w1 = weight[count > 1], w2 = weight[2 * (count > 1)], w3 = weight[count - 1];
    if (count == 1) for (Int i = low; i < high; i++) y[i] += w * x[i];
    else for (Int i = low; i < high; i++) y[i] += (w * x[i] + w1 * x1[i]) + (w2 * x2[i] + w3 * x3[i]);
}

/* path[LEAP] from path[0], and those between if they are `kept`. Each step runs two vectors behind the one before it,
 * so that none waits for another. */
#define LEAPING(Vector, width, kept) \
    const double *stay = m->diagonals, *down = stay + m->pitch, *up = down + m->pitch; \
    double *x[LEAP + 1]; \
    Vector before[LEAP], here[LEAP], next[LEAP]; \
    UNROLLED for (int k = 0; k <= LEAP; k++) x[k] = path[k]; \
    UNROLLED for (int k = 0; k < LEAP; k++) before[k] = here[k] = next[k] = (Vector){0}; \
    for (Int i = from / width * width; i < to + (2 * LEAP - 1) * width; i += width) { \
        next[0] = *(Vector *)(x[0] + i); \
        UNROLLED for (int k = LEAP - 1; k >= 0; k--) { \
            const Int j = i - (2 * k + 1) * width; \
            Vector left, right, y = *(Vector *)(stay + j) * here[k]; \
            NEIGHBOURS_##width; \
            y += *(Vector *)(up + j) * left, y += *(Vector *)(down + j) * right, here[k] = next[k]; \
            if (k < LEAP - 1) next[k + 1] = y; \
            if (kept || k == LEAP - 1) *(Vector *)(x[k + 1] + j) = y; \
        } \
    }
#define NEIGHBOURS_4 /* by way of the vector that straddles two */ \
    left = PICK(before[k], here[k], 1, 4, 3, 6), before[k] = PICK(here[k], next[k], 2, 3, 4, 5); \
    right = PICK(here[k], before[k], 1, 4, 3, 6)
#define NEIGHBOURS_8 \
    left = PICK(before[k], here[k], 7, 8, 9, 10, 11, 12, 13, 14), before[k] = here[k]; \
    right = PICK(here[k], next[k], 1, 2, 3, 4, 5, 6, 7, 8)

#ifdef WIDE
#define IF_WIDE(entries, call) if ((entries) > MARGIN && HAS_WIDE) { call; return; }
WIDE static void wide_leap(const Matrix *m, Int from, Int to, double *const *path, int kept) {
    if (kept) { LEAPING(Eight, 8, 1) } else { LEAPING(Eight, 8, 0) }
}
WIDE static void wide_add(Int low, Int high, double *y, int count, const double *weight, double *const *path) {
    add_steps(low, high, y, count, weight, path);
}
#else
#define IF_WIDE(entries, call)
#endif

INLINE void add_scaled(Int low, Int high, double *y, int count, const double *weight, double *const *path) {
    IF_WIDE(high - low, wide_add(low, high, y, count, weight, path));
    add_steps(low, high, y, count, weight, path);
}

INLINE void leap(const Matrix *m, Int from, Int to, double *const *path, int kept) {
    IF_WIDE(to - from, wide_leap(m, from, to, path, kept));
    if (kept) { LEAPING(Two, 4, 1) } else { LEAPING(Two, 4, 0) }
}

/* Only the window [low, high) of a vector is not zero. Its last entry, which collects, is kept apart as `sink`. */
CLONED static Int sweep(Call *call, const Matrix *m, Poisson *laws, double *room, Int length, double floor,
                        double allowed, PyObject *tick, double *dropped) {
    static const double ones[LEAP] = {1, 1, 1, 1};
    const Int size = LENGTH(4, 0), end = size - 1, times = LENGTH(5, 0), *o = m->offsets;
    const double *means = DATA(5), *start = DATA(4), stays = ((double *)DATA(3))[end];
    double *out = DATA(6), *sums = LENGTH(7, 0) ? DATA(7) : NULL, sink[LEAP + 1] = {start[end]};
    double *x = room, *y = room + length, *total[LEAP] = {room + 2 * length};
    Int low = 0, high = end, old_low = 0, old_high = 0, lowest = end, highest = 0, steps = 0, open = 0, news = 0;
    for (Int j = 0; j < times; j++) steps = MAX(steps, laws[j].last + 1);
    memcpy(x, start, end * sizeof(double));
    for (Int k = 0; k < steps;) {
        for (; low < high && fabs(x[low]) < floor; x[low++] = 0) *dropped += fabs(x[low]);
        for (; low < high && fabs(x[high - 1]) < floor; x[--high] = 0) *dropped += fabs(x[high - 1]);
        if (fabs(sink[0]) > allowed) return ESCAPED;
        while (laws[open].last < k) open++;

        const int count = m->tridiagonal && k + LEAP < steps ? LEAP : 1;
        Int from = MAX(low - count * m->below, 0), to = MIN(high + count * m->above, end), passes = m->bands + 4;
        const Int seen_low = count > 1 ? from : low, seen_high = count > 1 ? to : high; /* the window of `path` */
        const Int first_entry = m->begins[seen_low], last_entry = m->begins[seen_high];
        double *path[LEAP + 1] = {x, x, x, x, y};
        for (Int i = old_low; i < MIN(from, old_high); i++) y[i] = 0;
        for (Int i = MAX(to, old_low); i < old_high; i++) y[i] = 0;
        if (count > 1) {
            for (int c = 1; c < LEAP; c++) path[c] = room + (2 + c) * length;
            leap(m, from, to, path, sums || last_entry > first_entry || laws[open].first <= k + LEAP);
        } else {
            three_bands(from, to, y, 0, m->diagonals, m->pitch, x, x - o[1], x - o[2]);
            for (Int d = 3; d < m->bands; d += 3)
                three_bands(from, to, y, 1, m->diagonals + d * m->pitch, m->pitch, x - o[d], x - o[d + 1], x - o[d + 2]);
        }
        Int first = seen_low; /* the first source that has other entries */
        for (Int last = last_entry > first_entry ? seen_high : first; first < last;) {
            Int middle = (first + last) / 2;
            if (m->begins[middle + 1] > first_entry) last = middle; else first = middle + 1;
        }
        for (int c = 0; c < count; c++) {
            double collected = sink[c] * stays;
            for (Int i = first; m->begins[i] < last_entry; i++)
                for (Int e = m->begins[i]; e < m->begins[i + 1]; e++) {
                    Int place = m->targets[e];
                    if (place == end) collected += m->chances[e] * path[c][i];
                    else y[place] += m->chances[e] * x[i], from = MIN(from, place), to = MAX(to, place + 1);
                }
            sink[c + 1] = collected;
        }

        lowest = MIN(lowest, seen_low), highest = MAX(highest, seen_high);
        for (Int j = open; j < times && laws[j].first <= k + count; j++, passes++) {
            double weight[LEAP], later[LEAP + 1] = {0};
            for (int c = 0; c < count; c++) {
                weight[c] = k + c < laws[j].first || k + c > laws[j].last ? 0 : laws[j].weight;
                if (weight[c]) laws[j].weight *= means[j] / (double)(k + c + 1);
                out[j * size + end] += weight[c] * sink[c];
            }
            for (int c = count - 1; c >= 0; c--) later[c] = later[c + 1] + weight[c];
            if (!later[0]) continue;
            add_scaled(seen_low, seen_high, out + j * size, count, weight, path);
            if (!sums) continue;
            add_scaled(lowest, highest, sums + j * size, 1, later, total), sums[j * size + end] += later[0] * total[0][end];
            if (count > 1) add_scaled(seen_low, seen_high, sums + j * size, count, later + 1, path);
            for (int c = 0; c < count; c++) sums[j * size + end] += later[c + 1] * sink[c];
        }
        if (sums) add_scaled(seen_low, seen_high, total[0], count, ones, path);
        for (int c = 0; sums && c < count; c++) total[0][end] += sink[c];

        Int work = count * (passes * (high - low + 16) + 4 * (last_entry - first_entry));
        double *swap = x;
        x = y, y = swap, old_low = low, old_high = high, low = from, high = to;
        sink[0] = sink[count], k += count, news += count;
        if (interrupted(call, work, tick, &news)) return STOPPED;
    }
    return steps;
}

static PyObject *uniformise(PyObject *self, PyObject *args) {
    PyObject *arrays, *tick;
    double cutoff, floor, allowed, dropped = 0;
    Call held, *call = &held;
    if (!PyArg_ParseTuple(args, "OdddO", &arrays, &cutoff, &floor, &allowed, &tick) || begin(call, arrays)) return NULL;
    Int size = LENGTH(4, 0), times = LENGTH(5, 0);
    Matrix m = {0};
    Int status = arrange(&m, size, LENGTH(0, 0), DATA(0), DATA(1), DATA(2), DATA(3));
    Int margin = (MAX(m.below, m.above) + MARGIN) / 8 * 8, length = m.pitch + 2 * margin;
    double *room = calloc((m.tridiagonal ? 2 + LEAP : 3) * length + 8, sizeof(double));
    Poisson *laws = malloc((times + 1) * sizeof(Poisson));
    if (status == DONE && room && laws) {
        for (Int j = 0; j < times; j++) laws[j] = poisson(((double *)DATA(5))[j], cutoff);
        memset(DATA(6), 0, call->views[6].len), memset(DATA(7), 0, call->views[7].len);
        status = sweep(call, &m, laws, aligned(room) + margin, length, floor, allowed, tick, &dropped);
    } else status = NO_MEMORY;
    free(room), free(laws), free(m.offsets), free(m.begins), free(m.targets), free(m.room), free(m.chances);
    return finish(call, status) ? NULL : Py_BuildValue("Ld", (long long)MAX(status, -1), dropped);
}

/* ---------------------------------------------------------------- convolve */

#define TILE 8 /* nodes whose sums stay in registers */

typedef struct {
    Int x_term, x_inner, w_term, w_inner;
} Steps;

/* One entry of `out` at some nodes. The products with the real and the imaginary parts of w are summed apart. */
INLINE void entry(Steps step, const Int terms, const Int inner, Int nodes, double *out, const double *x, const double *w,
                  const int fresh, const int wide) {
#define EACH_TERM \
    for (Int j = 0; j < inner; j++) \
        for (Int k = 0, a = j * step.x_inner, b = j * step.w_inner; k < terms; k++, a -= step.x_term, b += step.w_term)
#define TILES(Vector, size, REAL, IMAGINARY, SWAPPED, ...) \
    for (; nodes >= size; nodes -= size, out += 2 * size, x += 2 * size, w += 2 * size) { \
        Vector real[4], imaginary[4]; \
        UNROLLED for (int v = 0; v < 4; v++) real[v] = fresh ? (Vector){0} : ((Vector *)out)[v], imaginary[v] = (Vector){0}; \
        EACH_TERM UNROLLED for (int v = 0; v < 4; v++) { \
            const Vector p = ((Vector *)(x + a))[v], q = ((Vector *)(w + b))[v]; \
            real[v] += p * REAL, imaginary[v] += p * IMAGINARY; \
        } \
        UNROLLED for (int v = 0; v < 4; v++) { \
            const Vector q = imaginary[v]; \
            ((Vector *)out)[v] = real[v] + SWAPPED * (Vector){__VA_ARGS__}; \
        } \
    }
    if (wide)
        TILES(Eight, 2 * TILE, PICK(q, q, 0, 0, 2, 2, 4, 4, 6, 6), PICK(q, q, 1, 1, 3, 3, 5, 5, 7, 7),
              PICK(q, q, 1, 0, 3, 2, 5, 4, 7, 6), -1, 1, -1, 1, -1, 1, -1, 1)
    TILES(Two, TILE, PICK(q, q, 0, 0, 2, 2), PICK(q, q, 1, 1, 3, 3), PICK(q, q, 1, 0, 3, 2), -1, 1, -1, 1)
    for (; nodes; nodes--, out += 2, x += 2, w += 2) {
        One real = fresh ? (One){0} : *(One *)out, imaginary = {0};
        EACH_TERM real += *(One *)(x + a) * w[b], imaginary += *(One *)(x + a) * w[b + 1];
        *(One *)out = real + (One){-imaginary[1], imaginary[0]};
    }
}

#define CACHED 2048 /* complex numbers that stay in the first cache */

INLINE Int convolve_nodes(const int wide, Call *call, Int shift, Int given) {
    const Int count = LENGTH(0, 0), rows = LENGTH(0, 1), columns = LENGTH(0, 2), nodes = LENGTH(0, 3);
    const Int lags = LENGTH(2, 0), inner = LENGTH(1, 2), length = LENGTH(1, 0);
    const Int held = lags * inner * (rows + columns), group = held <= 8 ? MAX(nodes, 1) : MAX(CACHED / held / TILE, 4) * TILE;
    const Steps step = {STRIDE(1, 0), STRIDE(1, 2), STRIDE(2, 0), STRIDE(2, 1)};
    const Int out_term = STRIDE(0, 0), out_row = STRIDE(0, 1), out_column = STRIDE(0, 2), x_row = STRIDE(1, 1), w_column = STRIDE(2, 2);
    for (Int low = 0; low < nodes; low += group)
        for (Int n = 0; n < count; n++) {
            const Int first = MAX(n - shift - length + 1, 0), terms = MAX(MIN(lags, n - shift + 1) - first, 0);
            const Int part = MIN(group, nodes - low), fresh = n >= given;
            for (Int r = 0; r < rows && (terms || fresh); r++)
                for (Int i = 0; i < columns; i++) {
                    double *out = (double *)DATA(0) + n * out_term + r * out_row + i * out_column + 2 * low;
                    const double *x = (double *)DATA(1) + (n - shift - first) * step.x_term + r * x_row + 2 * low;
                    const double *w = (double *)DATA(2) + first * step.w_term + i * w_column + 2 * low;
                    if (terms == 1 && inner == 1) entry(step, 1, 1, part, out, x, w, fresh, wide);
                    else if (terms == 1 && inner == 2) entry(step, 1, 2, part, out, x, w, fresh, wide);
                    else if (inner == 1) entry(step, terms, 1, part, out, x, w, fresh, wide);
                    else entry(step, terms, inner, part, out, x, w, fresh, wide);
                }
            if (interrupted(call, 4 * rows * columns * (terms * inner + 1) * part, NULL, NULL)) return STOPPED;
        }
    return DONE;
}

#ifdef WIDE
WIDE static Int wide_convolution(Call *call, Int shift, Int given) { return convolve_nodes(1, call, shift, given); }
#endif

CLONED static Int convolution(Call *call, Int shift, Int given) {
#ifdef WIDE
    if (LENGTH(0, 3) >= 2 * TILE && HAS_WIDE) return wide_convolution(call, shift, given);
#endif
    return convolve_nodes(0, call, shift, given);
}

static PyObject *convolve(PyObject *self, PyObject *args) {
    PyObject *arrays;
    long long shift, given;
    Call held, *call = &held;
    if (!PyArg_ParseTuple(args, "OLL", &arrays, &shift, &given) || begin(call, arrays)) return NULL;
    if (finish(call, convolution(call, shift, given))) return NULL;
    Py_RETURN_NONE;
}

/* ---------------------------------------------------------------- eliminate */

/* A number here is L real parts and then L imaginary ones, one for each of L nodes. L is 1, TILE or,
 * with AVX-512, twice that. */
INLINE void multiply_add(const int L, double *sum, const double *a, const double *b) {
#define PRODUCT(Type, v, count) \
    const Type p = ((Type *)a)[v], q = ((Type *)a)[count + v], x = ((Type *)b)[v], y = ((Type *)b)[count + v]; \
    ((Type *)sum)[v] = ((Type *)sum)[v] + p * x - q * y, ((Type *)sum)[count + v] = ((Type *)sum)[count + v] + p * y + q * x
    if (L == 1) { PRODUCT(double, 0, 1); }
    else if (L > TILE) UNROLLED for (int v = 0; v < TILE / 4; v++) { PRODUCT(Eight, v, TILE / 4); }
    else UNROLLED for (int v = 0; v < TILE / 4; v++) { PRODUCT(Two, v, TILE / 4); }
}

/* to = from, or to += from; a null `from` is zero. */
INLINE void put(const int L, double *to, const double *from, const int add) {
#define PUT(Type, v) \
    do { \
        Type x = {0}; \
        if (from) x = ((Type *)from)[v]; \
        if (add) x += ((Type *)to)[v]; \
        ((Type *)to)[v] = x; \
    } while (0)
    if (L == 1) PUT(One, 0);
    else if (L > TILE) UNROLLED for (int v = 0; v < TILE / 2; v++) PUT(Eight, v);
    else UNROLLED for (int v = 0; v < TILE / 2; v++) PUT(Two, v);
}

INLINE void invert(const int L, double *z) {
    for (int v = 0; v < L; v++) {
        double scale = 1 / (fabs(z[v]) + fabs(z[L + v])), re = z[v] * scale, im = z[L + v] * scale;
        scale /= re * re + im * im;
        z[v] = re * scale, z[L + v] = -im * scale;
    }
}

INLINE Int eliminate_nodes(const int L, Call *call, Int node, Int top, Int height, Int breadth, double *front, double *shares) {
    const Int *row = DATA(0), *column = DATA(1), *begins = DATA(2), *slot = DATA(3), *index = DATA(4);
    const Int nodes = LENGTH(9, 1), keep = LENGTH(9, 0), started = LENGTH(8, 0), N = 2 * L;
    const double *factor = DATA(5), *values = DATA(6), *s = DATA(7), *start = DATA(8);
    double *out = front + height * breadth * N, *known = out + breadth * N, *x = DATA(9);
    Int at[2 * TILE];
    double loss[4 * TILE];
    for (int v = 0; v < L; v++) at[v] = 2 * MIN(node + v, nodes - 1), loss[v] = s[at[v]], loss[L + v] = s[at[v] + 1];
    memset(front, 0, height * breadth * N * sizeof(double));
    for (Int k = top - 1; k >= 0; k--) {
        /* The rates into k and those out of it lie side by side, so that one slot can name either. */
        double *share = shares + MIN(k, keep) * height * N, *into = known, pivot[4 * TILE];
        const Int own_row = row[k], own_column = column[k];
        if (own_row >= 0 && own_column >= 0) put(L, front + (own_row * breadth + own_column) * N, NULL, 0);
        for (Int r = 0; r < height; r++) {
            double *from = own_column < 0 ? NULL : front + (r * breadth + own_column) * N;
            put(L, into + r * N, from, 0);
            if (from) put(L, from, NULL, 0);
        }
        for (Int c = 0; c < breadth; c++) {
            double *from = own_row < 0 ? NULL : front + (own_row * breadth + c) * N;
            put(L, out + c * N, from, 0);
            if (from) put(L, from, NULL, 0);
        }
        for (Int e = begins[k]; e < begins[k + 1]; e++) {
            double *to = out + slot[e] * N;
            const double *value = values + 2 * nodes * MAX(index[e], 0), scale = factor[e];
            if (index[e] < 0) for (int v = 0; v < L; v++) to[v] += scale;
            else for (int v = 0; v < L; v++) to[v] += scale * value[at[v]], to[L + v] += scale * value[at[v] + 1];
        }
        put(L, out + (breadth - 1) * N, loss, 1);
        const double begun = k < started ? start[k] : 0;
        for (int v = 0; v < L; v++) into[(height - 1) * N + v] += begun;
        put(L, pivot, out, 0);
        for (Int c = 1; c < breadth; c++) put(L, pivot, out + c * N, 1);
        invert(L, pivot);
        for (Int r = 0; r < height; r++) {
            double own[4 * TILE];
            put(L, own, NULL, 0), multiply_add(L, own, into + r * N, pivot), put(L, share + r * N, own, 0);
            for (Int c = 0; c < breadth; c++) multiply_add(L, front + (r * breadth + c) * N, own, out + c * N);
        }
        if (interrupted(call, 4 * L * (height + 2) * (breadth + 2), NULL, NULL)) return STOPPED;
    }
    memset(known, 0, height * N * sizeof(double));
    for (int v = 0; v < L; v++) known[(height - 1) * N + v] = 1;
    for (Int k = 0; k < keep; k++) {
        double sum[4 * TILE] = {0};
        for (Int r = 0; r < height; r++) multiply_add(L, sum, shares + (k * height + r) * N, known + r * N);
        if (row[k] >= 0) memcpy(known + row[k] * N, sum, N * sizeof(double));
        for (int v = 0; v < L; v++) x[2 * k * nodes + at[v]] = sum[v], x[2 * k * nodes + at[v] + 1] = sum[L + v];
    }
    return DONE;
}

#ifdef WIDE
WIDE static Int wide_elimination(Call *call, Int node, Int top, Int height, Int breadth, double *front, double *shares) {
    return eliminate_nodes(2 * TILE, call, node, top, height, breadth, front, shares);
}
#endif

CLONED static Int elimination(Call *call, Int top, Int height, Int breadth) {
    const Int nodes = LENGTH(9, 1), kept = (LENGTH(9, 0) + 1) * height;
    int lanes = nodes > 1 && kept < (1 << 18) ? TILE : 1; /* so that the shares take at most 32 MB, or 16 bytes each */
#ifdef WIDE
    if (nodes > TILE && kept < (1 << 17) && HAS_WIDE) lanes = 2 * TILE;
#endif
    double *front = malloc((height + 1) * (breadth + 1) * lanes * 16 + 64), *shares = malloc(kept * lanes * 16 + 64);
    Int status = front && shares ? DONE : NO_MEMORY;
    for (Int node = 0; node < nodes && status == DONE; node += lanes)
#ifdef WIDE
        if (lanes > TILE) status = wide_elimination(call, node, top, height, breadth, aligned(front), aligned(shares)); else
#endif
        status = lanes == TILE ? eliminate_nodes(TILE, call, node, top, height, breadth, aligned(front), aligned(shares))
                               : eliminate_nodes(1, call, node, top, height, breadth, front, shares);
    free(front), free(shares);
    return status;
}

static PyObject *eliminate(PyObject *self, PyObject *args) {
    PyObject *arrays;
    long long top, height, breadth;
    Call held, *call = &held;
    if (!PyArg_ParseTuple(args, "OLLL", &arrays, &top, &height, &breadth) || begin(call, arrays)) return NULL;
    if (finish(call, elimination(call, top, height, breadth))) return NULL;
    Py_RETURN_NONE;
}

/* ---------------------------------------------------------------- integrate and transform */

#define EACH_NODE for (int v = 0; v < TILE; v++)

/* Some nodes and their reciprocals. A tile that is not full repeats its last. */
typedef struct {
    double re[TILE], im[TILE], least_re, least, most; /* the last two are moduli */
    One x[TILE], inverse[TILE];
    Int count;
} Nodes;

INLINE void read_nodes(Nodes *n, const One *x, Int count) {
    double z[2 * TILE], least_re = INFINITY, least = INFINITY, most = 0;
    EACH_NODE {
        const One one = n->x[v] = x[MIN(v, count - 1)];
        const double square = one[0] * one[0] + one[1] * one[1];
        z[v] = n->re[v] = one[0], z[TILE + v] = n->im[v] = one[1];
        least_re = MIN(one[0], least_re), least = MIN(square, least), most = MAX(square, most);
    }
    invert(TILE, z);
    EACH_NODE n->inverse[v] = (One){z[v], z[TILE + v]};
    n->count = count, n->least_re = least_re, n->least = sqrt(least), n->most = sqrt(most);
}

/* e^{-xy} = ±2^k e^r (cos θ + i sin θ) by Taylor's series, as the C library takes one number at a time.
 * log 2 and π are split in two, so that taking off their multiples rounds no worse than the product xy. */
INLINE void decay(One *out, const Nodes *n, double y) {
    double re[TILE], im[TILE], size[TILE];
    _Pragma("GCC unroll 1") EACH_NODE {
        const double a = n->re[v] * -y, b = n->im[v] * -y, k = rint(a * M_LOG2E), turns = rint(b * M_1_PI);
        const double r = a - k * 0x1.62e42feep-1 - k * 0x1.a39ef35793c76p-33;
        const double angle = b - turns * 0x1.921fb544p1 - turns * 0x1.0b4611a626331p-33, square = -angle * angle;
        double grown = 1, cosine = 1, sine = 1;
        UNROLLED for (int p = 13; p > 0; p--) grown = 1 + grown * (r * (1.0 / p));
        UNROLLED for (int p = 20; p > 0; p -= 2)
            cosine = 1 + cosine * (square * (1.0 / (p * (p - 1)))), sine = 1 + sine * (square * (1.0 / (p * (p + 1))));
        union { double real; uint64_t bits; } scale = {k + (0x1.8p52 + 1023)}, sign = {turns + 0x1.8p52};
        scale.bits = scale.bits << 52 | sign.bits << 63;
        re[v] = grown * scale.real * cosine, im[v] = grown * scale.real * (sine * angle), size[v] = fabs(a) + fabs(b) * 1e-11;
    }
    EACH_NODE {
        if (!(size[v] < 700) && v < n->count) size[v] = exp(n->re[v] * -y), re[v] = size[v] * cos(n->im[v] * y), im[v] = size[v] * sin(n->im[v] * -y);
        out[v] = (One){re[v], im[v]};
    }
}

/* basis[p] = basis[p - step]·scale·z for a tile of nodes. */
INLINE void fill_powers(One (*basis)[TILE], const One *z, double scale, Int terms, const int step) {
    Two power[2][TILE / 2], real[TILE / 2], imaginary[TILE / 2];
    UNROLLED for (int v = 0; v < TILE / 2; v++) {
        const Two q = ((Two *)z)[v] * scale;
        real[v] = PICK(q, q, 0, 0, 2, 2), imaginary[v] = PICK(q, q, 1, 1, 3, 3) * (Two){-1, 1, -1, 1};
        UNROLLED for (int j = 0; j < step; j++) power[j][v] = ((Two *)basis[j])[v];
    }
    for (Int p = step; p < terms; p += step)
        UNROLLED for (int j = 0; j < step; j++)
            UNROLLED for (int v = 0; v < TILE / 2; v++) {
                const Two q = power[j][v];
                ((Two *)basis[p + j])[v] = power[j][v] = q * real[v] + PICK(q, q, 1, 0, 3, 2) * imaginary[v];
            }
}

/* out += factors·basis at the first `part` nodes of a tile, a few rows at a time. */
#define ADD_ROWS(Vector, vectors, height) \
    for (Int low = 0; low < rows; low += height) { \
        Vector sum[height][vectors]; \
        const double *row[height]; \
        UNROLLED for (int r = 0; r < height; r++) { \
            row[r] = factors + MIN(low + r, rows - 1) * width; \
            UNROLLED for (int v = 0; v < vectors; v++) sum[r][v] = (Vector){0}; \
        } \
        for (Int p = 0; p < terms; p++) \
            UNROLLED for (int r = 0; r < height; r++) \
                UNROLLED for (int v = 0; v < vectors; v++) sum[r][v] += row[r][p] * ((Vector *)basis)[p * vectors + v]; \
        UNROLLED for (int r = 0; r < height; r++) { \
            One *to = out + (low + r) * nodes, last[TILE]; \
            if (low + r >= rows) break; \
            if (part == TILE) UNROLLED for (int v = 0; v < vectors; v++) ((Vector *)to)[v] += sum[r][v]; \
            else { \
                UNROLLED for (int v = 0; v < vectors; v++) ((Vector *)last)[v] = sum[r][v]; \
                for (Int v = 0; v < part; v++) to[v] += last[v]; \
            } \
        } \
    }
#define ROW_ARGUMENTS One *out, Int nodes, Int part, const double *factors, Int rows, Int width, const One *basis, Int terms
#ifdef WIDE
WIDE static void wide_rows(ROW_ARGUMENTS) { ADD_ROWS(Eight, 2, 6) }
#endif
INLINE void add_rows(ROW_ARGUMENTS) {
    if (!HAS_AVX2) { ADD_ROWS(One, 8, 1) return; } /* GCC would spread each factor over a `Two` by way of memory */
    if (rows <= 2) { ADD_ROWS(Two, 4, 2) return; }
    IF_WIDE(rows * terms, wide_rows(out, nodes, part, factors, rows, width, basis, terms));
    ADD_ROWS(Two, 4, 3)
}

#define MOST_TERMS 64 /* of a series */

/* Add the series of the interval from a to b, in rows of `factors` that lie `pitch` apart. */
CLONED static void add_series(One *out, Int nodes, const Nodes *n, double a, double b, int far, const double *factors,
                              Int rows, Int pitch, Int terms) {
    One basis[MOST_TERMS + 2][TILE] __attribute__((aligned(64)));
    const double h = (b - a) / 2;
    if (far) {
        decay(basis[0], n, a), decay(basis[1], n, b);
        fill_powers(basis, n->inverse, 1 / h, terms + 2, 2);
    } else decay(basis[0], n, a + h), fill_powers(basis, n->x, h, terms, 1);
    add_rows(out, nodes, n->count, factors, rows, pitch, basis[2 * far], terms);
}

CLONED static Int integration(Call *call) {
    const Int *first = DATA(2), *begins = DATA(3), *split = DATA(4), *alive = DATA(5), nodes = LENGTH(0, 1);
    const double *ends = DATA(6);
    for (Int c = 0; c < LENGTH(6, 0); c++)
        for (int far = 0; far < 2; far++) {
            const Int rows = MIN(begins[c + 1] - begins[c], LENGTH(0, 0) - first[c]), width = LENGTH(7 + far, 1);
            const Int from = far ? split[c] : 0, to = far ? alive[c] : split[c];
            const double a = ends[2 * c], b = ends[2 * c + 1], *factors = (double *)DATA(7 + far) + begins[c] * width;
            double peak[MOST_TERMS] = {0};
            for (Int r = 0; r < rows && from < to; r++)
                for (Int p = 0; p < width; p++) peak[p] = MAX(peak[p], fabs(factors[r * width + p]));
            for (Int low = from; low < to && rows > 0; low += TILE) {
                Nodes n;
                read_nodes(&n, (One *)DATA(1) + low, MIN(to - low, TILE));
                const double ratio = far ? 2 / (n.least * (b - a)) : n.most * (b - a) / 2;
                double size = exp(-n.least_re * (n.least_re < 0 ? b : a)) * (far ? ratio : 1);
                Int terms = 1 + far;
                for (Int p = 0; p < width; p += 1 + far, size *= ratio)
                    if (MAX(peak[p], peak[p + far]) * size > 1e-20) terms = p + 1 + far;
                add_series((One *)DATA(0) + first[c] * nodes + low, nodes, &n, a, b, far, factors, rows, width, terms);
                if (interrupted(call, 2 * TILE * (rows + 16) * terms, NULL, NULL)) return STOPPED;
            }
        }
    return DONE;
}

static PyObject *integrate(PyObject *self, PyObject *arrays) {
    Call held, *call = &held;
    if (begin(call, arrays) || finish(call, integration(call))) return NULL;
    Py_RETURN_NONE;
}

/* How many terms of a series matter, if they fall like z^p/p!. */
INLINE Int terms_needed(double z, Int most) {
    Int terms = 1;
    for (double power = z, factorial = 1e-18; terms < most && power > factorial; power *= z) factorial *= (double)++terms;
    return terms;
}

CLONED static Int transformation(Call *call, Int stop, double wide, double decayed) {
    const Int *octave = DATA(2), *merged = DATA(3), rows = LENGTH(0, 1), nodes = LENGTH(0, 2);
    const double *tops = DATA(4), *edges = DATA(6);
    for (Int low = 0, high = 0; low < nodes; low = high) {
        const Int k = octave[low];
        while (high < MIN(nodes, low + TILE) && octave[high] == k) high++;
        Nodes n;
        read_nodes(&n, (One *)DATA(1) + low, high - low);
        One *out = (One *)DATA(0) + low;
        add_series(out, nodes, &n, -1 / tops[k], 1 / tops[k], 0, (double *)DATA(5) + k * rows * LENGTH(5, 2), rows,
                   LENGTH(5, 2), LENGTH(5, 2));
        for (Int c = merged[k]; c < stop && edges[c] * n.least_re < decayed; c++) {
            const double h = (edges[c + 1] - edges[c]) / 2;
            const int far = h * tops[k] >= wide;
            const Int width = LENGTH(7 + far, 2);
            add_series(out + rows * nodes, nodes, &n, edges[c], edges[c + 1], far, (double *)DATA(7 + far) + c * width, rows,
                       LENGTH(7, 1) * width, far ? width : terms_needed(h * n.most, width));
            if (interrupted(call, 2 * TILE * (rows + 16) * width, NULL, NULL)) return STOPPED;
        }
    }
    return DONE;
}

static PyObject *transform(PyObject *self, PyObject *args) {
    PyObject *arrays;
    long long stop;
    double wide, decayed;
    Call held, *call = &held;
    if (!PyArg_ParseTuple(args, "OLdd", &arrays, &stop, &wide, &decayed) || begin(call, arrays)) return NULL;
    if (finish(call, transformation(call, stop, wide, decayed))) return NULL;
    Py_RETURN_NONE;
}

/* ---------------------------------------------------------------- occupation */

INLINE void multiply(const int L, double *to, const double *a, const double *b) {
    double product[2 * TILE];
    put(L, product, NULL, 0), multiply_add(L, product, a, b), put(L, to, product, 0);
}

/* In place: a censored level keeps its shares of its neighbours' times, and its own time, as `up`, `down` and `start`. */
INLINE Int occupy_nodes(const int L, Call *call, Int node, double *room) {
    enum { UP, DOWN, LOSS, START };
    const Int levels = LENGTH(4, 0), nodes = LENGTH(4, 1), part = MIN(nodes - node, L);
#define OF(level, what) (room + (4 * (level) + (what)) * 2 * L)
    for (int what = UP; what <= START; what++) {
        const Int row = STRIDE(what, 0), step = LENGTH(what, 1) > 1 ? STRIDE(what, 1) : 0;
        const int real = call->views[what].itemsize == 8;
        const double *x = (double *)DATA(what) + node * step;
        for (Int i = 0; i < levels; i++, x += row) {
            if (real && !step) UNROLLED for (int v = 0; v < L; v++) OF(i, what)[v] = *x, OF(i, what)[L + v] = 0;
            else UNROLLED for (int v = 0; v < L; v++) {
                const double *z = x + MIN(v, part - 1) * step;
                OF(i, what)[v] = z[0], OF(i, what)[L + v] = real ? 0 : z[1];
            }
        }
    }
    Int h = 1;
    for (; h < levels; h *= 2)
        for (Int i = h; i < levels; i += 2 * h) {
            double stay[2 * TILE], below[2 * TILE], above[2 * TILE];
            put(L, stay, OF(i, UP), 0), put(L, stay, OF(i, DOWN), 1), put(L, stay, OF(i, LOSS), 1), invert(L, stay);
            multiply(L, OF(i, START), OF(i, START), stay), multiply(L, below, OF(i - h, UP), stay);
            multiply(L, OF(i - h, UP), below, OF(i, UP)), multiply_add(L, OF(i - h, LOSS), below, OF(i, LOSS));
            multiply_add(L, OF(i - h, START), OF(i, START), OF(i, DOWN));
            if (i + h < levels) {
                multiply(L, above, OF(i + h, DOWN), stay);
                multiply(L, OF(i + h, DOWN), above, OF(i, DOWN)), multiply_add(L, OF(i + h, LOSS), above, OF(i, LOSS));
                multiply_add(L, OF(i + h, START), OF(i, START), OF(i, UP)), put(L, OF(i, DOWN), above, 0);
            }
            put(L, OF(i, UP), below, 0);
        }
    invert(L, OF(0, LOSS)), multiply(L, OF(0, START), OF(0, START), OF(0, LOSS));
    while (h /= 2)
        for (Int i = h; i < levels; i += 2 * h) {
            multiply_add(L, OF(i, START), OF(i - h, START), OF(i, UP));
            if (i + h < levels) multiply_add(L, OF(i, START), OF(i + h, START), OF(i, DOWN));
        }
    for (Int i = 0; i < levels; i++)
        for (Int v = 0; v < part; v++) ((One *)DATA(4))[i * nodes + node + v] = (One){OF(i, START)[v], OF(i, START)[L + v]};
    return interrupted(call, 60 * L * levels, NULL, NULL) ? STOPPED : DONE;
}

CLONED static Int occupy(Call *call) {
    const Int levels = LENGTH(4, 0), nodes = LENGTH(4, 1);
    const int lanes = nodes > 1 && levels < (1 << 15) ? TILE : 1; /* so that a level takes 64 bytes, or all of them 16 MB */
    double *room = malloc((levels * lanes + 1) * 64);
    Int status = room ? DONE : NO_MEMORY;
    for (Int node = 0; node < nodes && status == DONE; node += lanes)
        status = lanes == TILE ? occupy_nodes(TILE, call, node, aligned(room)) : occupy_nodes(1, call, node, aligned(room));
    free(room);
    return status;
}

static PyObject *occupation(PyObject *self, PyObject *arrays) {
    Call held, *call = &held;
    if (begin(call, arrays) || finish(call, occupy(call))) return NULL;
    Py_RETURN_NONE;
}

/* ---------------------------------------------------------------- run */

/* A formula that formula.py has traced: steps (operation, result, a, b) on registers that hold LANES nodes. */
#define LANES 16
#define EACH_LANE for (int v = 0; v < LANES; v++)
enum { ADD, SUBTRACT, MULTIPLY, DIVIDE, BEGIN, CORRECT, REPEAT };

typedef struct {
    double re[LANES], im[LANES];
} Register;

INLINE void arithmetic(int operation, Register *restrict y, const Register *restrict a, const Register *restrict b) {
    if (operation == MULTIPLY)
        EACH_LANE y->re[v] = a->re[v] * b->re[v] - a->im[v] * b->im[v], y->im[v] = a->re[v] * b->im[v] + a->im[v] * b->re[v];
    else if (operation == ADD) EACH_LANE y->re[v] = a->re[v] + b->re[v], y->im[v] = a->im[v] + b->im[v];
    else if (operation == SUBTRACT) EACH_LANE y->re[v] = a->re[v] - b->re[v], y->im[v] = a->im[v] - b->im[v];
    else EACH_LANE {
        const double scale = 1 / (fabs(b->re[v]) + fabs(b->im[v])), re = b->re[v] * scale, im = b->im[v] * scale;
        const double factor = scale / (re * re + im * im);
        y->re[v] = (a->re[v] * re + a->im[v] * im) * factor, y->im[v] = (a->im[v] * re - a->re[v] * im) * factor;
    }
}

/* The rule for stopping is that of newton.py. The unknown x is followed by a register for its last correction. */
INLINE void correct(Register *restrict x, const Register *restrict change, double floor, double small, int late,
                    const double *restrict active, double *restrict moving) {
    EACH_LANE {
        x->re[v] -= active[v] ? change->re[v] : 0, x->im[v] -= active[v] ? change->im[v] : 0;
        const double size = fabs(change->re[v]) + fabs(change->im[v]);
        const double least = small * (MAX(fabs(x->re[v]), fabs(x->im[v])) + floor);
        const int large = (size > least) & (!late | (size > 1e4 * least) | (4 * size < x[1].re[v]));
        moving[v] += large ? active[v] : 0, x[1].re[v] = size;
    }
}

CLONED static Int interpret(Call *call, Register *r, double small, Int patience, Int most) {
    const int32_t(*steps)[4] = DATA(0), *results = DATA(1);
    const Int count = LENGTH(0, 0), constants = LENGTH(2, 0), inputs = LENGTH(3, 0), nodes = LENGTH(3, 1);
    const double *constant = DATA(2), *x = DATA(3);
    double *out = DATA(4), active[LANES] = {0}, moving[LANES] = {0};
    for (Int i = 0; i < constants; i++) EACH_LANE r[i].re[v] = constant[i], r[i].im[v] = 0;
    for (Int low = 0, round = 0, begun = 0; low < nodes; low += LANES) {
        const Int part = MIN(nodes - low, LANES);
        for (Int i = 0; i < inputs; i++) EACH_LANE {
            const One z = ((One *)x)[i * nodes + low + MIN(v, part - 1)];
            r[constants + i].re[v] = z[0], r[constants + i].im[v] = z[1];
        }
        for (Int k = 0; k < count; k++) {
            const int32_t *step = steps[k];
            if (step[0] < BEGIN) arithmetic(step[0], r + step[1], r + step[2], r + step[3]);
            else if (step[0] == BEGIN) {
                begun = k, round = 0;
                EACH_LANE active[v] = 1, moving[v] = 0;
            } else if (step[0] == CORRECT) {
                correct(r + step[1], r + step[2], r[step[3]].re[0], small, round > patience, active, moving);
            } else {
                int more = 0;
                EACH_LANE more |= moving[v] > 0, active[v] = moving[v], moving[v] = 0;
                if (interrupted(call, 4 * LANES * (k - begun), NULL, NULL)) return STOPPED;
                if (more && ++round < most) k = begun;
                else for (Int j = k - 1; more && steps[j][0] == CORRECT; j--) EACH_LANE if (active[v]) r[steps[j][1]].re[v] = NAN;
            }
        }
        for (Int i = 0; i < LENGTH(1, 0); i++)
            for (Int v = 0; v < part; v++) ((One *)out)[i * nodes + low + v] = (One){r[results[i]].re[v], r[results[i]].im[v]};
        if (interrupted(call, 4 * LANES * (count + 1), NULL, NULL)) return STOPPED;
    }
    return DONE;
}

static PyObject *run(PyObject *self, PyObject *args) {
    PyObject *arrays;
    long long registers, patience, most;
    double small;
    Call held, *call = &held;
    if (!PyArg_ParseTuple(args, "OLdLL", &arrays, &registers, &small, &patience, &most) || begin(call, arrays)) return NULL;
    char *room = calloc(registers + 1, sizeof(Register));
    Int status = room ? interpret(call, (Register *)aligned(room), small, patience, most) : NO_MEMORY;
    free(room);
    if (finish(call, status)) return NULL;
    Py_RETURN_NONE;
}

/* ---------------------------------------------------------------- halve */

/* Matrices of such numbers as `eliminate` has, with `rows` rows of `width` entries. */
#define NUMBER (2 * TILE)
#define AT(matrix, width, i, j) ((matrix) + ((i) * (width) + (j)) * NUMBER)
#define EACH_PART for (int v = 0; v < NUMBER; v++)

/* A row of `rates` is (local, up, down, carried). Make its last three parts those of the outcome on leaving the block. */
INLINE void leave_block(double *rates, Int size, Int width, Int losses) {
    for (Int k = 0; k < size; k++) {
        double pivot[NUMBER] = {0};
        for (Int j = k + 1; j < 3 * size + losses; j++) EACH_PART pivot[v] += AT(rates, width, k, j)[v];
        invert(TILE, pivot);
        for (Int j = k + 1; j < width; j++) {
            double share[NUMBER] = {0};
            multiply_add(TILE, share, pivot, AT(rates, width, k, j));
            memcpy(AT(rates, width, k, j), share, sizeof share);
            for (Int i = 0; i < size; i++)
                if (i != k) multiply_add(TILE, AT(rates, width, i, j), AT(rates, width, i, k), share);
        }
    }
}

/* One step of cyclic reduction for row i, from `rates` to `next`. */
INLINE void halve_row(Int i, const double *rates, const double *outcome, double *next, double *gained, Int size, Int width,
                      Int losses, Int kept) {
    const Int sums = 3 * size + losses;
    double shifted[3][NUMBER], last[NUMBER];
    for (Int j = size; j < width; j++) {
        double above[NUMBER] = {0}, below[NUMBER] = {0}, *to = AT(next, width, i, j);
        for (Int k = 0; k < size; k++) {
            multiply_add(TILE, above, AT(rates, width, i, size + k), AT(outcome, width, k, j));
            multiply_add(TILE, below, AT(rates, width, i, 2 * size + k), AT(outcome, width, k, j));
        }
        const double *own = AT(rates, width, i, j);
        if (j >= 2 * size && j < 2 * size + kept) EACH_PART AT(gained, kept, i, j - 2 * size)[v] += above[v];
        if (j < 2 * size) EACH_PART to[v] = above[v], AT(next, width, i, j - size)[v] = AT(rates, width, i, j - size)[v] + below[v];
        else if (j < 3 * size) EACH_PART to[v] = below[v], AT(next, width, i, j - 2 * size)[v] += above[v];
        else EACH_PART to[v] = below[v] + own[v] + above[v];
        if (j >= sums + 3) EACH_PART shifted[j - sums - 3][v] = own[v] + 2 * above[v], last[v] = own[v] + 4 * above[v];
    }
    double(*total)[NUMBER] = (double(*)[NUMBER])AT(next, width, i, sums);
    if (width > sums) EACH_PART {
        total[1][v] += shifted[0][v], total[2][v] += shifted[1][v] + last[v];
        total[3][v] *= 2, total[4][v] = 2 * (total[4][v] + 2 * shifted[2][v]), total[5][v] *= 4;
    }
}

CLONED static Int halving(Call *call, double *room, Int losses, Int most) {
    const Int nodes = LENGTH(1, 0), size = LENGTH(0, 0), width = LENGTH(0, 1), kept = LENGTH(3, 1), whole = size * width * NUMBER;
    const double *given = DATA(0), *s = DATA(1), *small = DATA(2);
    double *rates = room, *next = room + whole, *outcome = room + 2 * whole, *gained = room + 3 * whole, *found = DATA(3);
    for (Int low = 0; low < nodes; low += TILE) {
        const Int part = MIN(nodes - low, TILE);
        unsigned active = (1u << part) - 1;
        double scale = 1;
        memset(gained, 0, size * kept * NUMBER * sizeof(double));
        for (Int e = 0; e < size * width; e++) EACH_PART rates[e * NUMBER + v] = v < TILE ? given[e] : 0;
        for (Int i = 0; i < size; i++) EACH_PART AT(rates, width, i, 3 * size + losses - 1)[v] = s[2 * (low + MIN(v % TILE, part - 1)) + v / TILE];
        for (Int round = 0; round < most && active; round++) {
            memcpy(outcome, rates, whole * sizeof(double));
            leave_block(outcome, size, width, losses);
            for (Int i = 0; i < size; i++) halve_row(i, rates, outcome, next, gained, size, width, losses, kept);
            double *swap = rates;
            rates = next, next = swap, scale /= width > 3 * size + losses ? 4 : 1;
            unsigned moving = 0;
            for (Int i = 0; i < size; i++) {
                double up[NUMBER] = {0};
                for (Int j = size; j < 2 * size; j++) EACH_PART up[v] += fabs(AT(rates, width, i, j)[v]);
                for (Int v = 0; v < part; v++) moving |= (unsigned)(up[v] + up[TILE + v] > scale * small[i * nodes + low + v]) << v;
            }
            for (Int v = 0; v < part; v++)
                if ((active & ~moving) >> v & 1)
                    for (Int e = 0; e < size * kept; e++)
                        ((One *)found)[e * nodes + low + v] = (One){gained[e * NUMBER + v], gained[e * NUMBER + TILE + v]};
            active &= moving;
            if (interrupted(call, 12 * TILE * size * size * width, NULL, NULL)) return STOPPED;
        }
    }
    return DONE;
}

static PyObject *halve(PyObject *self, PyObject *args) {
    PyObject *arrays;
    long long losses, most;
    Call held, *call = &held;
    if (!PyArg_ParseTuple(args, "OLL", &arrays, &losses, &most) || begin(call, arrays)) return NULL;
    double *room = malloc((4 * LENGTH(0, 0) * LENGTH(0, 1) + 1) * NUMBER * sizeof(double));
    Int status = room ? halving(call, aligned(room), losses, most) : NO_MEMORY;
    free(room);
    if (finish(call, status)) return NULL;
    Py_RETURN_NONE;
}

/* ---------------------------------------------------------------- walk */

static PyObject *walk(PyObject *self, PyObject *args) {
    PyObject *arrays;
    long long edge;
    double ring, until;
    Call held, *call = &held;
    if (!PyArg_ParseTuple(args, "OLdd", &arrays, &edge, &ring, &until) || begin(call, arrays)) return NULL;
    const Int *rows = DATA(0), *firsts = DATA(1), *targets = DATA(4), *running = DATA(5), width = LENGTH(0, 1);
    const Int most = LENGTH(6, 1), entries = LENGTH(3, 0);
    const double *total = DATA(2), *ends = DATA(3), *draws = DATA(6);
    Int *level = DATA(7), *phase = DATA(8), k = 0;
    double *time = DATA(9);
    for (; k < most && time[k] <= until; k++) {
        const Int n = MIN(level[k], edge), clock = running[phase[k]];
        Int row = n < LENGTH(0, 0) ? rows[n * width + phase[k]] : -1;
        if (row < 0) break;
        if (clock >= 0 && isinf(ring)) ring = time[k] + draws[(2 + clock) * most + k];
        const double move = total[row] > 0 ? time[k] + draws[k] / total[row] : INFINITY;
        const int rang = ring <= move;
        Int e = firsts[row += rang];
        for (Int last = firsts[row + 1] - 1; e < last;) {
            Int middle = (e + last) / 2;
            if (ends[middle] < 2.0 * (double)row + draws[most + k]) e = middle + 1; else last = middle;
        }
        time[k + 1] = MIN(ring, move);
        level[k + 1] = targets[e] * level[k] + targets[entries + e], phase[k + 1] = targets[2 * entries + e];
        if (time[k + 1] <= until && (rang || running[phase[k + 1]] != clock)) ring = INFINITY;
    }
    finish(call, DONE);
    return Py_BuildValue("Ld", (long long)k, ring);
}

static PyMethodDef methods[] = {
    {"uniformise", uniformise, METH_VARARGS, NULL},
    {"convolve", convolve, METH_VARARGS, NULL},
    {"integrate", integrate, METH_O, NULL},
    {"transform", transform, METH_VARARGS, NULL},
    {"eliminate", eliminate, METH_VARARGS, NULL},
    {"occupation", occupation, METH_VARARGS, NULL},
    {"run", run, METH_VARARGS, NULL},
    {"halve", halve, METH_VARARGS, NULL},
    {"walk", walk, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "core", NULL, 0, methods};

PyMODINIT_FUNC PyInit_core(void) { return PyModuleDef_Init(&definition); }
