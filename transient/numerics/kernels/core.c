/* The compiled kernels. Each has a twin in portable.py, which says what it computes.
 *
 * __init__.py checks types and layouts, so these are loops over typed arrays and nothing else. They release the GIL,
 * and take it back now and then so that Ctrl-C is heard.
 */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* AVX2 is chosen when the module loads, which needs glibc on x86-64. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__) && __GNUC__ >= 11
#define CLONED __attribute__((target_clones("arch=x86-64-v3", "default")))
#else
#define CLONED
#endif
#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#define ONE_BY_ONE __asm__("") /* GCC 12 reads past the end of an array when it vectorises a loop over strides */
#else
#define ONE_BY_ONE
#define INLINE static __forceinline
#define restrict __restrict
#endif
/* Subnormal numbers are slow, and below anything that is kept. The mode is per thread, and is restored. */
#if defined(__SSE2__) || defined(_M_X64)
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

/* Count some work. After enough, run signal handlers and tell `tick` of the `news`. Nonzero if either raised. */
static int interrupted(Call *call, Int work, PyObject *tick, Int *news) {
    if ((call->work += work) < BETWEEN_PAUSES) return 0;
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

/* The matrix as its well-filled diagonals, by target, and its other entries in the order of their sources. */
typedef struct {
    Int bands, below, above, *offsets, *begins, *targets;
    double *diagonals, *chances;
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
    m->diagonals = calloc((m->bands + 3) * size, sizeof(double));
    m->targets = malloc((others + 1) * sizeof(Int)), m->chances = malloc((others + 1) * sizeof(double));
    if (!m->diagonals || !m->targets || !m->chances) return free(band), NO_MEMORY;
    memcpy(m->diagonals, stay, size * sizeof(double));
    for (Int i = 2; i < size + 2; i++) m->begins[i] += m->begins[i - 1];
    for (Int e = 0; e < entries; e++) {
        if (LOOSE(e)) {
            Int place = m->begins[source[e] + 1]++;
            m->targets[place] = target[e], m->chances[place] = chance[e];
        } else m->diagonals[band[size + target[e] - source[e]] * size + target[e]] += chance[e];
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

INLINE void add_scaled(Int low, Int high, double *restrict y, double weight, const double *restrict x) {
    for (Int i = low; i < high; i++) y[i] += weight * x[i];
}

/* Only the window [low, high) of a vector is not zero. Its last entry, which collects, is kept apart. */
CLONED static Int sweep(Call *call, const Matrix *m, Poisson *laws, double *x, double *y, double *total,
                        double floor, double allowed, PyObject *tick, double *dropped) {
    const Int size = LENGTH(4, 0), end = size - 1, times = LENGTH(5, 0);
    const double *means = DATA(5), *start = DATA(4), kept = ((double *)DATA(3))[end];
    double *out = DATA(6), *sums = LENGTH(7, 0) ? DATA(7) : NULL, sink = start[end];
    Int low = 0, high = end, old_low = 0, old_high = 0, lowest = end, highest = 0, steps = 0, open = 0, news = 0;
    for (Int j = 0; j < times; j++) steps = MAX(steps, laws[j].last + 1);
    memcpy(x, start, end * sizeof(double));
    for (Int k = 0; k < steps; k++, news++) {
        for (; low < high && fabs(x[low]) < floor; x[low++] = 0) *dropped += fabs(x[low]);
        for (; low < high && fabs(x[high - 1]) < floor; x[--high] = 0) *dropped += fabs(x[high - 1]);
        if (fabs(sink) > allowed) return ESCAPED;
        lowest = MIN(lowest, low), highest = MAX(highest, high);
        Int passes = m->bands + 4;
        while (laws[open].last < k) open++;
        for (Int j = open; j < times && laws[j].first <= k + 1; j++, passes++) {
            if (k < laws[j].first || k > laws[j].last) continue;
            double weight = laws[j].weight;
            add_scaled(low, high, out + j * size, weight, x), out[j * size + end] += weight * sink;
            if (sums) add_scaled(lowest, highest, sums + j * size, weight, total), sums[j * size + end] += weight * total[end];
            laws[j].weight = weight * (means[j] / (double)(k + 1));
        }
        if (sums) add_scaled(low, high, total, 1, x), total[end] += sink;

        Int from = MAX(low - m->below, 0), to = MIN(high + m->above, end);
        for (Int i = old_low; i < MIN(from, old_high); i++) y[i] = 0;
        for (Int i = MAX(to, old_low); i < old_high; i++) y[i] = 0;
        const Int *o = m->offsets;
        three_bands(from, to, y, 0, m->diagonals, size, x, x - o[1], x - o[2]);
        for (Int d = 3; d < m->bands; d += 3)
            three_bands(from, to, y, 1, m->diagonals + d * size, size, x - o[d], x - o[d + 1], x - o[d + 2]);
        sink *= kept;
        if (m->begins[high] > m->begins[low]) {
            Int first = low, last = high; /* find the first source that has other entries */
            while (first < last) {
                Int middle = (first + last) / 2;
                if (m->begins[middle + 1] > m->begins[low]) last = middle; else first = middle + 1;
            }
            for (Int i = first; m->begins[i] < m->begins[high]; i++)
                for (Int e = m->begins[i]; e < m->begins[i + 1]; e++) {
                    Int place = m->targets[e];
                    if (place == end) sink += m->chances[e] * x[i];
                    else y[place] += m->chances[e] * x[i], from = MIN(from, place), to = MAX(to, place + 1);
                }
        }
        Int work = passes * (high - low + 16) + 4 * (m->begins[high] - m->begins[low]);
        double *swap = x;
        x = y, y = swap, old_low = low, old_high = high, low = from, high = to;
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
    Int margin = MAX(m.below, m.above), length = size + 2 * margin;
    double *room = calloc(3 * length, sizeof(double));
    Poisson *laws = malloc((times + 1) * sizeof(Poisson));
    if (status == DONE && room && laws) {
        for (Int j = 0; j < times; j++) laws[j] = poisson(((double *)DATA(5))[j], cutoff);
        memset(DATA(6), 0, call->views[6].len), memset(DATA(7), 0, call->views[7].len);
        status = sweep(call, &m, laws, room + margin, room + length + margin, room + 2 * length, floor, allowed, tick, &dropped);
    } else status = NO_MEMORY;
    free(room), free(laws), free(m.offsets), free(m.begins), free(m.targets), free(m.diagonals), free(m.chances);
    return finish(call, status) ? NULL : Py_BuildValue("Ld", (long long)MAX(status, -1), dropped);
}

/* ---------------------------------------------------------------- convolve */

INLINE void add_products(Int nodes, double *restrict sum, const double *restrict a, const double *restrict b) {
    for (Int v = 0; v < 2 * nodes; v += 2) {
        sum[v] += a[v] * b[v] - a[v + 1] * b[v + 1];
        sum[v + 1] += a[v] * b[v + 1] + a[v + 1] * b[v];
    }
}

#define TILE 8 /* nodes whose sums stay in registers */

/* One entry of `out`, at up to TILE nodes, with the real and imaginary products summed apart. */
INLINE void entry(Call *call, Int nodes, double *out, const double *x, const double *w, Int terms, int fresh) {
    const Int inner = LENGTH(1, 2), x_term = STRIDE(1, 0), x_inner = STRIDE(1, 2), w_term = STRIDE(2, 0), w_inner = STRIDE(2, 1);
    double straight[2 * TILE] = {0}, crossed[2 * TILE] = {0};
    for (Int j = 0; j < inner; j++)
        for (Int k = 0; k < terms; k++) {
            ONE_BY_ONE;
            const double *a = x - k * x_term + j * x_inner, *b = w + k * w_term + j * w_inner;
            for (Int v = 0; v < 2 * nodes; v++) straight[v] += a[v] * b[v];
            for (Int v = 0; v < 2 * nodes; v += 2) crossed[v] += a[v] * b[v + 1], crossed[v + 1] += a[v + 1] * b[v];
        }
    for (Int v = 0; v < 2 * nodes; v += 2) {
        out[v] = (fresh ? 0 : out[v]) + (straight[v] - straight[v + 1]);
        out[v + 1] = (fresh ? 0 : out[v + 1]) + (crossed[v] + crossed[v + 1]);
    }
}

CLONED static Int convolution(Call *call, Int shift, Int given) {
    const Int count = LENGTH(0, 0), rows = LENGTH(0, 1), columns = LENGTH(0, 2), nodes = LENGTH(0, 3);
    const Int lags = LENGTH(2, 0), inner = LENGTH(1, 2);
    const Int group = lags * inner * columns < 8 ? MAX(nodes, 1) : 4 * TILE; /* nodes whose terms stay in the cache */
    for (Int low = 0; low < nodes; low += group)
        for (Int n = 0; n < count; n++) {
            const Int first = MAX(n - shift - LENGTH(1, 0) + 1, 0), terms = MIN(lags, n - shift + 1) - first;
            const Int high = MIN(low + group, nodes);
            for (Int r = 0; r < rows; r++)
                for (Int i = 0; i < columns; i++) {
                    double *out = (double *)DATA(0) + n * STRIDE(0, 0) + r * STRIDE(0, 1) + i * STRIDE(0, 2);
                    const double *x = (double *)DATA(1) + (n - shift - first) * STRIDE(1, 0) + r * STRIDE(1, 1);
                    const double *w = (double *)DATA(2) + first * STRIDE(2, 0) + i * STRIDE(2, 2);
                    Int v = low;
                    if (terms * inner == 1) {
                        if (n >= given) memset(out + 2 * v, 0, 16 * (high - v));
                        add_products(high - v, out + 2 * v, x + 2 * v, w + 2 * v);
                        continue;
                    }
                    for (; v + TILE <= high; v += TILE) entry(call, TILE, out + 2 * v, x + 2 * v, w + 2 * v, terms, n >= given);
                    for (; v < high; v++) entry(call, 1, out + 2 * v, x + 2 * v, w + 2 * v, terms, n >= given);
                }
            if (interrupted(call, 4 * rows * columns * (MAX(terms, 0) * inner + 1) * (high - low), NULL, NULL)) return STOPPED;
        }
    return DONE;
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

/* A number here is L real parts and then L imaginary ones, one for each of L nodes. */
INLINE void multiply_add(const int L, double *restrict sum, const double *restrict a, const double *restrict b) {
    for (int v = 0; v < L; v++) {
        sum[v] += a[v] * b[v] - a[L + v] * b[L + v];
        sum[L + v] += a[v] * b[L + v] + a[L + v] * b[v];
    }
}

INLINE void take(const int L, double *restrict to, double *restrict from) {
    for (int v = 0; v < 2 * L; v++) to[v] += from[v], from[v] = 0;
}

INLINE Int eliminate_nodes(const int L, Call *call, Int node, Int top, Int height, Int breadth, double *front, double *shares) {
    const Int *row = DATA(0), *column = DATA(1), *begins = DATA(2), *slot = DATA(3), *index = DATA(4);
    const Int nodes = LENGTH(9, 1), keep = LENGTH(9, 0), started = LENGTH(8, 0), N = 2 * L;
    const double *factor = DATA(5), *values = DATA(6), *s = DATA(7), *start = DATA(8);
    double *out = front + height * breadth * N, *known = out + breadth * N, *x = DATA(9);
    Int at[TILE];
    for (int v = 0; v < L; v++) at[v] = 2 * MIN(node + v, nodes - 1);
    memset(front, 0, height * breadth * N * sizeof(double));
    for (Int k = top - 1; k >= 0; k--) {
        /* The rates into k and those out of it lie side by side, so that one slot can name either. */
        double *share = shares + MIN(k, keep) * height * N, *into = known, pivot[2 * TILE] = {0};
        memset(out, 0, (breadth + height) * N * sizeof(double));
        if (row[k] >= 0 && column[k] >= 0) memset(front + (row[k] * breadth + column[k]) * N, 0, N * sizeof(double));
        if (column[k] >= 0) for (Int r = 0; r < height; r++) take(L, into + r * N, front + (r * breadth + column[k]) * N);
        if (row[k] >= 0) for (Int c = 0; c < breadth; c++) take(L, out + c * N, front + (row[k] * breadth + c) * N);
        for (Int e = begins[k]; e < begins[k + 1]; e++) {
            double *to = out + slot[e] * N;
            const double *value = values + 2 * nodes * MAX(index[e], 0);
            if (index[e] < 0) for (int v = 0; v < L; v++) to[v] += factor[e];
            else for (int v = 0; v < L; v++) to[v] += factor[e] * value[at[v]], to[L + v] += factor[e] * value[at[v] + 1];
        }
        for (int v = 0; v < L; v++) {
            out[(breadth - 1) * N + v] += s[at[v]], out[(breadth - 1) * N + L + v] += s[at[v] + 1];
            into[(height - 1) * N + v] += k < started ? start[k] : 0;
        }
        for (Int c = 0; c < breadth; c++) for (int v = 0; v < N; v++) pivot[v] += out[c * N + v];
        for (int v = 0; v < L; v++) {
            double scale = 1 / (fabs(pivot[v]) + fabs(pivot[L + v])), re = pivot[v] * scale, im = pivot[L + v] * scale;
            scale /= re * re + im * im;
            pivot[v] = re * scale, pivot[L + v] = -im * scale;
        }
        memset(share, 0, height * N * sizeof(double));
        for (Int r = 0; r < height; r++) {
            multiply_add(L, share + r * N, into + r * N, pivot);
            for (Int c = 0; c < breadth; c++) multiply_add(L, front + (r * breadth + c) * N, share + r * N, out + c * N);
        }
        if (interrupted(call, 4 * L * (height + 2) * (breadth + 2), NULL, NULL)) return STOPPED;
    }
    memset(known, 0, height * N * sizeof(double));
    for (int v = 0; v < L; v++) known[(height - 1) * N + v] = 1;
    for (Int k = 0; k < keep; k++) {
        double sum[2 * TILE] = {0};
        for (Int r = 0; r < height; r++) multiply_add(L, sum, shares + (k * height + r) * N, known + r * N);
        if (row[k] >= 0) memcpy(known + row[k] * N, sum, N * sizeof(double));
        for (int v = 0; v < L; v++) x[2 * k * nodes + at[v]] = sum[v], x[2 * k * nodes + at[v] + 1] = sum[L + v];
    }
    return DONE;
}

CLONED static Int elimination(Call *call, Int top, Int height, Int breadth) {
    const Int nodes = LENGTH(9, 1), kept = (LENGTH(9, 0) + 1) * height;
    const int lanes = nodes > 1 && kept < (1 << 18) ? TILE : 1; /* so that the shares take at most 32 MB, or 16 bytes each */
    double *front = malloc((height + 1) * (breadth + 1) * lanes * 16), *shares = malloc(kept * lanes * 16);
    Int status = front && shares ? DONE : NO_MEMORY;
    for (Int node = 0; node < nodes && status == DONE; node += lanes)
        status = lanes == TILE ? eliminate_nodes(TILE, call, node, top, height, breadth, front, shares)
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
    {"eliminate", eliminate, METH_VARARGS, NULL},
    {"walk", walk, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "core", NULL, 0, methods};

PyMODINIT_FUNC PyInit_core(void) { return PyModuleDef_Init(&definition); }
