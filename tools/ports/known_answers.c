/* Runs every kernel, at every instruction set that this CPU has, against the examples that answers.py writes.
 *
 * Each buffer that a kernel sees is a fresh allocation that ends where its contents end, and starts at each offset
 * from a vector's alignment in turn. */
#include <stdio.h>
#include <stdlib.h>

#include "kernels.h"

#define LENGTH(array) ((int)(sizeof(array) / sizeof((array)[0])))
enum { MOST_COLUMNS = 16 };

typedef struct example example;
typedef void check(const example *, int first, int count);
struct example {
    const char *name;
    check *run;
    int rows, unit, block; /* a call takes a multiple of `unit` rows, up to `block`; with no unit, it takes them all */
    const double *numbers; /* the kernel's other arguments */
    const void *data;
    const double *inputs[MOST_COLUMNS];
    struct { const double *value, *allowed; } outputs[MOST_COLUMNS];
};

static const lp_kernels *kernels;
static long answers, wrong;

_Static_assert(sizeof(lp_kernels) == 18 * sizeof(void *), "the table has changed: give each new kernel a check");

static void say(const char *text) {
    while (*text) putchar(*text++);
}

static void say_number(long n, const char *then) {
    if (n > 9) say_number(n / 10, "");
    putchar('0' + (int)(n % 10));
    say(then);
}

/* Buffers */

static void *loans[64];
static int lent;
static size_t offset;

static void *lend(size_t bytes) { return (char *)(loans[lent++] = malloc(offset + bytes)) + offset; }
static double *room(int count) { return lend((size_t)count * sizeof(double)); }
static int rounded_up(int count, int unit) { return (count + unit - 1) / unit * unit; }
static void *copy(const void *source, size_t bytes) { return __builtin_memcpy(lend(bytes), source, bytes); }

/* Rows of an input, wrapping at its end. The last is repeated up to `size`. */
static double *padded_input(const example *e, int column, int first, int count, int size) {
    double *values = room(size);
    for (int i = 0; i < size; i++) values[i] = e->inputs[column][(first + (i < count ? i : count - 1)) % e->rows];
    return values;
}
#define INPUT(column) padded_input(e, column, first, count, count)

static void judge(const example *e, int column, int row, double found, double value, double allowed) {
    answers++;
    if (found == value || (found != found && value != value)) return;
    double share = __builtin_fabs(found - value) / allowed;
    if (share <= 1) return;
    static const example *reported;
    if (!wrong++ || reported != e) {
        reported = e;
        say("wrong: "), say(e->name), say(", output "), say_number(column, ", row "), say_number(row, ", by ");
        say_number(share < 1e18 ? (long)share : (long)1e18, " times the allowed error\n");
    }
}

static void compare(const example *e, int column, int first, int count, const double *found) {
    for (int i = 0; i < count; i++) {
        int row = (first + i) % e->rows;
        judge(e, column, row, found[i], e->outputs[column].value[row], e->outputs[column].allowed[row]);
    }
}

/* An output of ones and zeros marks the rows that a kernel should count. */
static int marked(const example *e, int column, int first, int count) {
    int total = 0;
    for (int i = 0; i < count; i++) total += e->outputs[column].value[(first + i) % e->rows] != 0;
    return total;
}

/* The checks. The function of the same name in answers.py lays out each one's example. */

static void elementary(const example *e, int first, int count) {
    double *out = room(count);
    kernels->elementary((int)e->numbers[0], count, INPUT(0), out);
    compare(e, 0, first, count, out);
}

static void lambertw(const example *e, int first, int count) {
    double *x = INPUT(0), *targets[] = {room(count), x};
    for (int i = 0; i < 2; i++) {
        kernels->lambertw(count, x, targets[i], (int)e->numbers[0]);
        compare(e, 0, first, count, targets[i]);
    }
}

static void bits(const example *e, int first, int count) {
    const uint64_t *expected = (const uint64_t *)e->data + 4 * LP_STREAM_LANES;
    uint64_t *lanes = copy(e->data, 4 * LP_STREAM_LANES * sizeof *lanes), *words = lend(LP_BLOCK * sizeof *words);
    for (int i = first; i < count; i++) {
        if (i % LP_BLOCK == 0) kernels->bits(lanes, words);
        judge(e, 0, i, words[i % LP_BLOCK] == expected[i], 1, 0);
    }
}

static void layers(const example *e, int first, int count) {
    double *out = room(LP_BLOCK);
    uint16_t *outside = lend((LP_BLOCK + 1) * sizeof *outside);
    int listed = kernels->layers(copy(e->data, LP_BLOCK * sizeof(uint64_t)), out, outside);
    compare(e, 0, first, count, out);
    judge(e, 1, 0, listed, marked(e, 1, first, count), 0);
    for (int i = 0, next = 0; i < count && next < listed; i++)
        if (e->outputs[1].value[i]) judge(e, 1, i, outside[next++], i, 0);
}

/* A fused kernel must give the bits of the separate ones, which have answers of their own. */
static void same_bits(const example *e, int column, const void *found, const void *expected, size_t bytes) {
    int same = 1;
    for (size_t i = 0; i < bytes; i++) same &= ((const char *)found)[i] == ((const char *)expected)[i];
    judge(e, column, 0, same, 1, 0);
}

static void draw(const example *e, int first, int count) {
    const size_t state = 4 * LP_STREAM_LANES * sizeof(uint64_t), block = LP_BLOCK * sizeof(uint64_t);
    uint64_t *lanes[] = {copy(e->data, state), copy(e->data, state)}, *words[] = {lend(block), lend(block)};
    uint16_t *outside[] = {lend((LP_BLOCK + 1) * sizeof(uint16_t)), lend((LP_BLOCK + 1) * sizeof(uint16_t))};
    double *out[] = {room(LP_BLOCK), room(LP_BLOCK)};
    for (; first < count; first += LP_BLOCK) {
        kernels->bits(lanes[1], words[1]);
        int listed = kernels->layers(words[1], out[1], outside[1]);
        judge(e, 0, first, kernels->draw(lanes[0], words[0], out[0], outside[0]), listed, 0);
        same_bits(e, 1, words[0], words[1], block);
        same_bits(e, 2, out[0], out[1], block);
        same_bits(e, 3, outside[0], outside[1], (size_t)listed * sizeof(uint16_t));
    }
}

static lp_block saddled(const example *e, int first, int count, int wanted) {
    lp_block block = {.count = count, .legs = (int)e->numbers[0], .wanted = wanted};
    int columns = LP_LEGS + 2 * block.legs, size = rounded_up(count, LP_PAD);
    size_t work = kernels->work_size(block.legs);
    block.kinds = copy(e->data, (size_t)block.legs);
    block.inputs = lend((size_t)columns * sizeof(double *));
    for (int i = 0; i < columns; i++) block.inputs[i] = padded_input(e, i, first, count, size);
    for (int i = 0; i < wanted; i++) block.outputs[i] = room(size);
    block.work = loans[lent++] = aligned_alloc(64, (work + 63) / 64 * 64);
    __builtin_memset(block.work, 0xff, work); /* NaN, in case a kernel reads what it has not written */
    kernels->reduce(&block);
    kernels->saddle(&block);
    return block;
}

static void prices(const example *e, int first, int count) {
    lp_block block = saddled(e, first, count, (int)e->numbers[1]);
    kernels->integrate(&block);
    kernels->report(&block);
    for (int i = 0; i < block.wanted; i++) compare(e, i, first, count, block.outputs[i]);
    judge(e, block.wanted, first, (double)block.unbounded, marked(e, block.wanted, first, count), 0);
    judge(e, block.wanted + 1, first, (double)block.doubtful, 0, 0);
}

/* D, from `report` for each contract, and from the lowest of the first contract's humps. */
static void deterministic_parts(const example *e, int first, int count) {
    lp_block block = saddled(e, first, count, 1);
    kernels->report(&block);
    compare(e, 0, first, count, block.outputs[0]);
    if (!count) return;
    lp_hump *humps = lend(2 * (size_t)(block.legs + 1) * sizeof *humps);
    double *scales = room(3), lowest = __builtin_inf();
    for (int i = kernels->humps(&block, humps, scales); i--;) {
        double part = scales[2] * (humps[i].value + humps[i].peak * humps[i].peak / (2 * scales[1]));
        lowest = part < lowest ? part : lowest;
    }
    compare(e, 0, first, 1, &lowest);
    compare(e, 1, first, 1, scales);
}

static void weigh(const example *e, int first, int count) {
    const double *n = e->numbers, *lists = e->data;
    lp_proposal p = {.s = n[0], .pull = n[1], .excess = (int)n[2], .offset = n[3], .segments = (int)n[4],
                     .components = (int)n[5]};
    p.segment = copy(lists, (size_t)p.segments * sizeof(lp_segment));
    p.component = copy(lists + 4 * p.segments, (size_t)p.components * sizeof(lp_component));
    double *values = INPUT(0);
    kernels->weigh(&p, (int)n[6], count, INPUT(1), values);
    compare(e, 0, first, count, values);
}

static void moments(const example *e, int first, int count) {
    int size = rounded_up(count, 4 * LP_PAD);
    double *values = padded_input(e, 0, first, count, size);
    for (int i = count; i < size; i++) values[i] = 1e300; /* the padding must not count */
    lp_moments m;
    kernels->moments(count, values, (int)e->numbers[0], &m);
    double found[] = {m.count, m.reference, m.mean, m.second, m.fourth};
    for (int i = 0; i < LENGTH(found); i++) compare(e, i, 0, 1, found + i);
}

static void table_signal(const example *e, int first, int count) {
    const double *n = e->numbers;
    lp_table table = {.origin = n[0], .density = n[1], .cells = (int64_t)n[2], .terms = (int64_t)n[3]};
    table.powers = copy(e->data, (size_t)(table.terms ? table.terms : table.cells * LP_CELL) * sizeof(double));
    double *out = room(count);
    judge(e, 1, first, kernels->table_signal(count, INPUT(0), &table, out) != 0, marked(e, 1, first, count) != 0, 0);
    compare(e, 0, first, count, out);
}

static void step(const example *e, int first, int count) {
    const double *n = e->numbers;
    int rows = (int)n[0];
    double *normals = room((rows - 1) * LP_BLOCK + count), *ratios = n[3] ? room(count) : NULL;
    double *prices = n[4] ? INPUT(0) : NULL, *loadings = copy(e->data, (size_t)rows * sizeof(double));
    for (int j = 0; j < rows; j++) __builtin_memcpy(normals + j * LP_BLOCK, INPUT(1 + j), (size_t)count * 8);
    int floored = kernels->step(count, rows, normals, loadings, n[1], (int)n[2], ratios, prices);
    if (ratios) compare(e, 0, first, count, ratios);
    if (prices) compare(e, 1, first, count, prices);
    judge(e, 2, first, floored, marked(e, 2, first, count), 0);
}

static void trade(const example *e, int first, int count) {
    const double *n = e->numbers;
    lp_trade t = {n[0], n[1], n[2], n[3], n[4], n[5], (int)n[6]};
    double *books[] = {INPUT(2), INPUT(3), INPUT(4)};
    kernels->trade(count, &t, INPUT(0), INPUT(1), books[0], books[1], books[2]);
    for (int i = 0; i < LENGTH(books); i++) compare(e, i, first, count, books[i]);
}

static void step_and_trade(const example *e, int first, int count) {
    const double *n = e->numbers;
    const size_t bytes = (size_t)count * sizeof(double);
    lp_moves m = {n[0], n[1], n[2], {n[3], n[4]}, (int)n[5]};
    double *normals = room(LP_BLOCK + count), *signal = INPUT(2), *ratios = room(count);
    lp_trade t = {n[6], n[7], n[8], n[9], n[10], n[11], 0};
    for (int j = 0; j < 2; j++) __builtin_memcpy(normals + j * LP_BLOCK, INPUT(j), bytes);
    double *fused[] = {INPUT(3), INPUT(4), INPUT(5), INPUT(6)}, *apart[] = {INPUT(3), INPUT(4), INPUT(5), INPUT(6)};
    int floored = kernels->step(count, 1, normals, &m.asset_loading, m.asset_drift, m.lognormal, ratios, NULL);
    kernels->trade(count, &t, signal, ratios, apart[0], apart[1], apart[2]);
    floored += kernels->step(count, 2, normals, m.spot_loadings, m.spot_drift, m.lognormal, NULL, apart[3]);
    floored -= kernels->step_and_trade(count, normals, &m, &t, signal, fused[0], fused[1], fused[2], fused[3]);
    for (int i = 0; i < LENGTH(fused); i++) same_bits(e, i, fused[i], apart[i], bytes);
    judge(e, LENGTH(fused), first, floored, 0, 0);
}

#include "answers.h"

static void call(const example *e, int first, int count) {
    e->run(e, first, count);
    while (lent) free(loans[--lent]);
}

/* Every short length at every offset, and then every row, in the longest calls allowed. */
static void try_example(const example *e) {
    int first = 0, longest = e->unit == 1 ? 4 * LP_PAD + 1 : 10 * LP_PAD;
    for (offset = 0; offset < LP_PAD * sizeof(double); offset += sizeof(double)) {
        if (!e->unit) call(e, 0, e->rows);
        else for (int count = 0; count <= longest; count += e->unit, first += count) call(e, first % e->rows, count);
    }
    offset = sizeof(double);
    for (first = 0; e->unit && first < e->rows; first += e->block) call(e, first, e->block);
}

int main(void) {
    int failed = 0;
    for (int rank = 0; (kernels = lp_available(rank)); rank++) {
        answers = wrong = 0;
        for (int i = 0; i < LENGTH(examples); i++) try_example(examples + i);
        say(kernels->name), say(": "), say_number(answers, " answers, "), say_number(wrong, " wrong\n");
        failed |= wrong != 0;
    }
    return failed;
}
