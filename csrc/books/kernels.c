/* The books of given paths. It is compiled once for each instruction set. */
#include "../book.h"
#include "books.h"

/* Paths that go through the dates together: enough to hide the chain from one holding to the next, and few enough
 * for the accounts of a dozen bands to stay in the first cache. */
enum { GROUP = 64 };

/* A vector of paths from `path` on. Lanes beyond the `left` real ones repeat the last. */
INLINE vd across(const lp_grid *g, int64_t date, int64_t band, int64_t path, int64_t asset, int64_t left) {
    const double *first = g->data + date * g->date + band * g->band + path * g->path + asset * g->asset;
    if (g->path == 1 && left >= LANES) return v_load(first);
    vd values = v_set(*first);
    if (g->path)
        for (int i = 1; i < LANES; i++) values[i] = first[(i < left ? i : left - 1) * g->path];
    return values;
}

/* Adding 2^52 rounds away the fraction. What is larger is whole already. */
INLINE vd nearest_whole(vd x) {
    vd shift = v_select(v_lt(x, ZERO), v_set(-0x1p52), v_set(0x1p52));
    return v_select(v_lt(v_abs(x), v_set(0x1p52)), x + shift - shift, x);
}

/* The nearest whole number of lots to `wanted`. The same number as before is no trade, not one of rounding errors. */
INLINE vd in_lots(vd holding, vd wanted, vd lot) {
    vd lots = nearest_whole(wanted / lot);
    return v_select(v_eq(lots, nearest_whole(holding / lot)), holding, lots * lot);
}

/* One date and asset of a vector of paths, under every band. With `plain`, all bands share the target, and there are
 * no lots, no scaled bands, no idle paths and no record. */
INLINE void trade(const lp_books *b, int64_t date, int64_t ahead, int64_t path, int64_t asset, const lp_grid *targets,
                  const lp_grid *scales, vm idle, int plain) {
    const int64_t left = b->paths - path, lane = path % LP_PAD, size = (2 + 2 * b->assets) * LP_PAD;
    const int64_t width = (b->paths + LP_PAD - 1) / LP_PAD * LP_PAD;
    vd now = across(&b->growth, date, 0, path, 0, left), next = across(&b->growth, date + 1, 0, path, 0, left);
    dealing d = {across(&b->costs, 0, 0, path, asset, left), now, next, b->futures ? next : now};
    vd price = across(&b->prices, date, 0, path, asset, left);
    vd ratio = across(&b->prices, date + 1, 0, path, asset, left) / price;
    vd target = across(targets, ahead, 0, path, asset, left);
    const double *half_widths = b->half_widths + (path - lane) * b->bands + lane;
    double *account = b->accounts + path / LP_PAD * b->bands * size + lane;
    for (int64_t band = 0; band < b->bands; band++, account += size) {
        double *held = account + (LP_HELD + 2 * asset) * LP_PAD, *traded = account + (LP_TRADED + 2 * asset) * LP_PAD;
        vd before = v_load(held), half_width = v_load(half_widths + band * LP_PAD);
        int scaled = !plain && b->scaled[band];
        if (!plain && targets->band) target = across(targets, ahead, band, path, asset, left);
        if (scaled) half_width *= across(scales, ahead, 0, path, 0, left);
        vd after = rebalanced(before, target, half_width, b->edge || scaled);
        if (!plain && b->lots[asset]) after = in_lots(before, after, price * b->lots[asset]);
        if (!plain) after = v_select(idle, before, after);
        vd size_of_trade = v_abs(after - before);
        vd gains = charged(d, earned(d, v_load(account + LP_GAINS * LP_PAD), after, ratio), size_of_trade);
        v_store(account + LP_GAINS * LP_PAD, gains);
        v_store(account + LP_TURNOVER * LP_PAD, v_load(account + LP_TURNOVER * LP_PAD) + size_of_trade);
        v_store(traded, v_fma(size_of_trade, now, v_load(traded)));
        v_store(held, after * ratio);
        if (!plain && b->record) {
            double *row = b->record + (date * b->bands + band) * (1 + b->assets) * width + path;
            v_store(row, gains);
            v_store(row + (1 + asset) * width, after);
        }
    }
}

static void follow(const lp_books *books, int64_t first, int64_t dates, const lp_grid *targets, const lp_grid *scales) {
    const lp_books b = *books;
    const lp_grid aims = *targets;
    int plain = !b.record && !aims.band;
    for (int64_t band = 0; band < b.bands; band++) plain &= !b.scaled[band];
    for (int64_t asset = 0; asset < b.assets; asset++) plain &= !b.lots[asset];
    for (int64_t group = 0; group < b.paths; group += GROUP)
        for (int64_t ahead = 0, date = first; ahead < dates; ahead++, date++)
            for (int64_t path = group; path < group + GROUP && path < b.paths; path += LANES) {
                const int64_t left = b.paths - path;
                vm idle = v_eq(across(&b.times, date, 0, path, 0, left), across(&b.times, date + 1, 0, path, 0, left));
                for (int64_t asset = 0; asset < b.assets; asset++) {
                    if (plain && !m_any(idle)) trade(&b, date, ahead, path, asset, &aims, scales, idle, 1);
                    else trade(&b, date, ahead, path, asset, &aims, scales, idle, 0);
                }
            }
}

const lp_books_kernels LP_AT_THIS_LEVEL(lp_books) = {.follow = follow};
