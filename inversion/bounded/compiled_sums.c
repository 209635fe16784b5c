/* The loops behind sums.py, which says what they compute and settles the layout of their arrays.
 *
 * The weights are made a tile at a time and used from the cache. A call is short, and releases the GIL.
 */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <stdint.h>
#include <stdlib.h>

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")
#define ONE_BY_ONE __asm__("") /* GCC 12 reads past the end of an array when it vectorises a loop over strides */
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define BLOCK 256  /* terms whose weights stay in the cache */
#define STREAMS 32 /* rows that the processor can fetch ahead in */
#define ROUND 0x1.8p52

#ifdef __SSE2__ /* Subnormal numbers are slow, and below anything that is kept. The mode is per thread. */
#include <xmmintrin.h>
#define WITHOUT_SUBNORMALS(work) \
    { const unsigned mode = _mm_getcsr(); _mm_setcsr(mode | 0x8040u); work; _mm_setcsr(mode); }
#else
#define WITHOUT_SUBNORMALS(work) work
#endif

typedef int64_t Int;

static const double INVERSE_FACTORIAL[] = {
    1, 1, 1. / 2, 1. / 6, 1. / 24, 1. / 120, 1. / 720, 1. / 5040, 1. / 40320, 1. / 362880, 1. / 3628800, 1. / 39916800,
    1. / 479001600, 1 / 6227020800., 1 / 87178291200., 1 / 1307674368000., 1 / 20922789888000., 1 / 355687428096000.,
    1 / 6402373705728000., 1 / 121645100408832000., 1 / 2432902008176640000., 1 / 51090942171709440000.,
};

/* Strides are in doubles. Without `nodes` the terms lie on a line. */
typedef struct {
    const double *t, *values, *factors, *nodes, *bands, *sketch, *gaps;
    double *out, *probes, *weights, *watched, sigma, spacing, faded;
    Int times, components, terms, stride, out_stride, first, width, padded;
    Int sketches, sketch_stride, gap_stride, probed, probe_stride;
    int fresh;
} Sums;

/* Two rows for each probe, whose products with the weights are its real and imaginary parts. */
INLINE void watch(const Sums *p, Int low, Int terms) {
    for (Int c = 0; c < p->probed; c++) {
        const double *x = p->sketch + c % p->sketches * p->sketch_stride + 2 * low;
        const double *gap = p->gaps + c / p->sketches * p->gap_stride + (p->first + low) / p->width;
        double *restrict re = p->watched + 4 * c * BLOCK, *restrict im = re + 2 * BLOCK;
        for (Int k = 0, band = (p->first + low) % p->width; k < 2 * terms; k += 2) {
            re[k] = *gap * x[k], re[k + 1] = im[k] = *gap * x[k + 1], im[k + 1] = -re[k];
            if (++band == p->width) band = 0, gap++;
        }
    }
}

#define WIDTH 2
#define ROWS 4
#define NAMED(name) name##_2
#include "tiles.h"

/* The widest vectors that the processor has are chosen at run time. */
#if defined(__x86_64__) && !defined(__clang__) && !defined(_WIN32)
#pragma GCC push_options
#pragma GCC target("avx2,fma")
#define WIDTH 4
#define ROWS 4
#define NAMED(name) name##_4
#include "tiles.h"
#pragma GCC target("avx512f,avx512dq")
#define WIDTH 8
#define ROWS 8
#define NAMED(name) name##_8
#include "tiles.h"
#pragma GCC pop_options
#define HAS __builtin_cpu_supports
#define WIDEST (HAS("avx512f") && HAS("avx512dq") ? 8 : HAS("avx2") && HAS("fma") ? 4 : 2)
#define AT_WIDTH(name) (MIN(width, WIDEST) == 8 ? name##_8 : MIN(width, WIDEST) == 4 ? name##_4 : name##_2)
#else
#define AT_WIDTH(name) name##_2
#endif

#define STRIDE(i) ((Int)views[i].strides[0] / 8)
#define LENGTH(i, axis) ((Int)views[i].shape[axis])

static void release(Py_buffer *views, int count) {
    while (count--) if (views[count].obj) PyBuffer_Release(&views[count]);
}

/* Open a tuple of arrays. One that is None gives a null buffer. Nonzero on failure. */
static int acquire(Py_buffer *views, int count, PyObject *arrays) {
    for (int i = 0; i < count; i++) {
        PyObject *array = PyTuple_GetItem(arrays, i);
        views[i].buf = views[i].obj = NULL;
        if (!array || (array != Py_None && PyObject_GetBuffer(array, &views[i], PyBUF_STRIDES))) return release(views, i), 1;
    }
    return 0;
}

static PyObject *add_terms(PyObject *self, PyObject *args) {
    enum { T, VALUES, OUT, FACTORS, NODES, BANDS, SKETCH, GAPS, PROBES, COUNT };
    PyObject *arrays;
    Py_buffer views[COUNT];
    long long first;
    int width;
    Sums p = {.width = 1};
    if (!PyArg_ParseTuple(args, "iOpLddd", &width, &arrays, &p.fresh, &first, &p.sigma, &p.spacing, &p.faded) ||
        acquire(views, COUNT, arrays))
        return NULL;
    p.t = views[T].buf, p.times = LENGTH(T, 0), p.factors = views[FACTORS].buf, p.nodes = views[NODES].buf;
    p.values = views[VALUES].buf, p.components = LENGTH(VALUES, 0), p.terms = LENGTH(VALUES, 1), p.stride = STRIDE(VALUES);
    p.out = views[OUT].buf, p.out_stride = STRIDE(OUT), p.first = first;
    if ((p.bands = views[BANDS].buf)) p.width = LENGTH(BANDS, 0), p.padded = STRIDE(BANDS) / 2;
    if ((p.probes = views[PROBES].buf)) {
        p.sketch = views[SKETCH].buf, p.sketches = LENGTH(SKETCH, 0), p.sketch_stride = STRIDE(SKETCH);
        p.gaps = views[GAPS].buf, p.gap_stride = STRIDE(GAPS), p.probed = LENGTH(PROBES, 0), p.probe_stride = STRIDE(PROBES);
    }
    char *room = malloc(2 * BLOCK * (24 + 2 * p.probed) * sizeof(double) + 64);
    if (room) {
        p.weights = (double *)(room + 64 - (uintptr_t)room % 64), p.watched = p.weights + 2 * BLOCK * 24;
        Py_BEGIN_ALLOW_THREADS
        WITHOUT_SUBNORMALS(AT_WIDTH(add_terms)(&p));
        Py_END_ALLOW_THREADS
    }
    release(views, COUNT);
    if (!room) return PyErr_NoMemory();
    free(room);
    Py_RETURN_NONE;
}

static PyObject *multiply(PyObject *self, PyObject *args) {
    PyObject *arrays;
    Py_buffer views[3];
    int width;
    if (!PyArg_ParseTuple(args, "iO", &width, &arrays) || acquire(views, 3, arrays)) return NULL;
    Py_BEGIN_ALLOW_THREADS
    WITHOUT_SUBNORMALS(AT_WIDTH(multiply)(views[0].buf, LENGTH(0, 0), 2 * LENGTH(0, 1), views[1].buf, LENGTH(1, 1), views[2].buf, STRIDE(2)));
    Py_END_ALLOW_THREADS
    release(views, 3);
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {
    {"add_terms", add_terms, METH_VARARGS, NULL},
    {"multiply", multiply, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "compiled_sums", NULL, 0, methods};

PyMODINIT_FUNC PyInit_compiled_sums(void) { return PyModuleDef_Init(&definition); }
