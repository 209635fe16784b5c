/* The loops of compiled_sums.c for vectors of WIDTH doubles. A tile of three vectors of times by ROWS components
 * stays in registers. */
#define V NAMED(Vector)
#define Bits NAMED(Bits)
#define TIMES (3 * WIDTH)
typedef double V __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));
typedef uint64_t Bits __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));

/* e^{x + iy}, to a few roundings, or zero if x < -700. Adding ROUND leaves the nearest whole number in the last bits. */
INLINE void NAMED(exponential)(V x, V y, V *re, V *im) {
    const V twos = x * 1.4426950408889634 + ROUND, halves = y * 0.3183098861837907 + ROUND;
    const V n = twos - ROUND, m = halves - ROUND;
    const V r = (x - n * 0x1.62e42feep-1) - n * 0x1.a39ef35793c76p-33;
    const V a = ((y - m * 0x1.921fb54p+1) - m * 0x1.10b461p-29) - m * 0x1.a62633145c06ep-57, square = -a * a;
    V size = r * INVERSE_FACTORIAL[13], cosine = square * INVERSE_FACTORIAL[20], sine = square * INVERSE_FACTORIAL[21];
    UNROLLED for (int k = 12; k > 0; k--) size = (size + INVERSE_FACTORIAL[k]) * r;
    UNROLLED for (int k = 18; k > 0; k -= 2)
        cosine = (cosine + INVERSE_FACTORIAL[k]) * square, sine = (sine + INVERSE_FACTORIAL[k + 1]) * square;
    size = (V)((((Bits)(size + 1) + ((Bits)twos << 52)) ^ ((Bits)halves << 63)) & ~(Bits)(x < -700));
    *re = size * (cosine + 1), *im = size * (sine * a + a);
}

/* w[2k] and w[2k + 1]: the real part of the weight of term `low + k`, and minus its imaginary part. */
INLINE void NAMED(weigh)(const int vectors, const Sums *p, const V *t, Int time, Int low, Int terms, V (*w)[3]) {
    V re[3], im[3], turn_re[3], turn_im[3];
    if (p->nodes) {
        for (Int k = 0; k < terms; k++) {
            const double *s = p->nodes + 2 * (low + k), *f = p->factors + 2 * (low + k);
            UNROLLED for (int v = 0; v < vectors; v++) {
                NAMED(exponential)(s[0] * t[v], s[1] * t[v], re, im);
                w[2 * k][v] = f[0] * *re - f[1] * *im, w[2 * k + 1][v] = -f[0] * *im - f[1] * *re;
            }
        }
        return;
    }
    Int j = (p->first + low) / p->width, band = (p->first + low) % p->width;
    UNROLLED for (int v = 0; v < vectors; v++) {
        NAMED(exponential)(p->sigma * t[v], -p->spacing * (double)j * t[v], re + v, im + v);
        NAMED(exponential)(0 * t[v], -p->spacing * t[v], turn_re + v, turn_im + v);
    }
    for (Int k = 0; k < terms; k++) {
        UNROLLED for (int v = 0; v < vectors; v++) {
            V a = p->factors[j] * re[v], b = p->factors[j] * im[v];
            if (p->bands) {
                const double *x = p->bands + 2 * band * p->padded + time + v * WIDTH;
                const V c = *(V *)x, d = *(V *)(x + p->padded), real = a * c + b * d;
                b = b * c - a * d, a = real;
            }
            w[2 * k][v] = a, w[2 * k + 1][v] = b;
        }
        if (++band < p->width) continue;
        band = 0, j++;
        UNROLLED for (int v = 0; v < vectors; v++) {
            const V real = re[v] * turn_re[v] - im[v] * turn_im[v];
            im[v] = re[v] * turn_im[v] + im[v] * turn_re[v], re[v] = real;
        }
    }
}

/* sum[r] = Σ_k x[r·stride + k]·w[k·step], for the first `rows` of ROWS. */
INLINE void NAMED(tile)(const int vectors, const double *x, Int stride, Int rows, const double *w, Int step, Int length,
                        V (*out)[3]) {
    V sum[ROWS][3];
    const double *row[ROWS];
    UNROLLED for (int r = 0; r < ROWS; r++) {
        row[r] = x + MIN(r, rows - 1) * stride;
        UNROLLED for (int v = 0; v < vectors; v++) sum[r][v] = (V){0};
    }
    for (Int k = 0; k < length; k++, w += step) {
        UNROLLED for (int r = 0; r < ROWS; r++)
            UNROLLED for (int v = 0; v < vectors; v++) sum[r][v] += row[r][k] * ((V *)w)[v];
    }
    UNROLLED for (int r = 0; r < ROWS; r++) UNROLLED for (int v = 0; v < vectors; v++) out[r][v] = sum[r][v];
}

/* Add the terms from `low` on at up to TIMES times. */
INLINE void NAMED(block)(const int vectors, const Sums *p, Int time, Int low, Int terms) {
    const Int times = MIN(p->times - time, TIMES);
    const int fresh = p->fresh && !low;
    double t[TIMES], sum[ROWS][TIMES];
    for (int i = 0; i < TIMES; i++) t[i] = p->t[time + MIN(i, times - 1)];
    while (p->nodes && terms && p->nodes[2 * (low + terms - 1)] * t[0] < -p->faded) terms--;
    if (!terms && !fresh) return;
    NAMED(weigh)(vectors, p, (V *)t, time, low, terms, (V(*)[3])p->weights);
    for (Int c = 0; c < p->components; c += ROWS) {
        const Int rows = MIN(p->components - c, ROWS);
        double *out = p->out + time * p->out_stride + c;
        for (Int i = 0; i < times; i++) __builtin_prefetch(out + i * p->out_stride + rows - 1, 1);
        NAMED(tile)(vectors, p->values + c * p->stride + 2 * low, p->stride, rows, p->weights, TIMES, 2 * terms, (V(*)[3])sum);
        if (rows == ROWS)
            for (Int i = 0; i < times; i++, out += p->out_stride) {
                ONE_BY_ONE;
                if (fresh) UNROLLED for (int r = 0; r < ROWS; r++) out[r] = sum[r][i];
                else UNROLLED for (int r = 0; r < ROWS; r++) out[r] += sum[r][i];
            }
        else
            for (Int i = 0; i < times; i++, out += p->out_stride)
                for (Int r = 0; r < rows; r++) {
                    ONE_BY_ONE;
                    out[r] = sum[r][i] + (fresh ? 0 : out[r]);
                }
    }
    for (Int c = 0; c < 2 * p->probed; c += ROWS) {
        const Int rows = MIN(2 * p->probed - c, ROWS);
        NAMED(tile)(vectors, p->watched + c * 2 * BLOCK, 2 * BLOCK, rows, p->weights, TIMES, 2 * terms, (V(*)[3])sum);
        for (Int r = 0; r < rows; r += 2) {
            double *out = p->probes + (c + r) / 2 * p->probe_stride + 2 * time;
            for (Int i = 0; i < times; i++) out[2 * i] += sum[r][i], out[2 * i + 1] += sum[r + 1][i];
        }
    }
}

static void NAMED(add_terms)(const Sums *p) {
    for (Int low = 0; low < MAX(p->terms, 1); low += BLOCK) {
        const Int terms = MIN(p->terms - low, BLOCK);
        watch(p, low, terms);
        for (Int time = 0; time < p->times; time += TIMES) {
            if (p->times - time > 2 * WIDTH) NAMED(block)(3, p, time, low, terms);
            else if (p->times - time > WIDTH) NAMED(block)(2, p, time, low, terms);
            else NAMED(block)(1, p, time, low, terms);
        }
    }
}

/* out[row, length] += a[row, inner]·b[inner, length]. A few rows of b at a time are read from end to end. */
static void NAMED(multiply)(double *out, Int rows, Int length, const double *a, Int inner, const double *b, Int stride) {
    double sum[ROWS][TIMES];
    for (Int j = 0; j < inner; j += STREAMS)
        for (Int c = 0; c < rows; c += ROWS) {
            const Int count = MIN(rows - c, ROWS), depth = MIN(inner - j, STREAMS);
            const double *x = a + c * inner + j, *y = b + j * stride;
            for (Int k = 0; k < length;) {
                const Int span = length - k >= TIMES ? TIMES : WIDTH, from = MIN(k, length - span);
                if (span == TIMES) NAMED(tile)(3, x, inner, count, y + from, stride, depth, (V(*)[3])sum);
                else NAMED(tile)(1, x, inner, count, y + from, stride, depth, (V(*)[3])sum);
                for (Int r = 0; r < count; r++) {
                    double *to = out + (c + r) * length + from;
                    if (span == TIMES) UNROLLED for (int v = 0; v < 3; v++) ((V *)to)[v] += ((V *)sum[r])[v];
                    else for (Int i = k - from; i < span; i++) to[i] += sum[r][i];
                }
                k = from + span;
            }
        }
}

#undef V
#undef Bits
#undef TIMES
#undef WIDTH
#undef ROWS
#undef NAMED
