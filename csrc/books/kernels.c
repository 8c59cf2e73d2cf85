/* The books of given paths. It is compiled once for each instruction set. */
#include "../book.h"
#include "books.h"

/* Paths that go through the dates together: enough to hide the chain from one holding to the next, and few enough
 * for the accounts of a dozen bands to stay in the first cache. */
enum { GROUP = 64 };
/* Bands whose accounts fit in the registers together, and the dates that they go through before they are stored. */
enum { TOGETHER = LANES == 8 ? 4 : 2, SHARED_DATES = 16, FEW_DATES = 6 };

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

INLINE dealing terms_on(const lp_books *b, int64_t date, int64_t path, int64_t asset) {
    const int64_t left = b->paths - path;
    vd now = across(&b->growth, date, 0, path, 0, left), next = across(&b->growth, date + 1, 0, path, 0, left);
    return (dealing){across(&b->costs, 0, 0, path, asset, left), now, next, b->futures ? next : now};
}

INLINE vd ratio_over(const lp_books *b, int64_t date, int64_t path, int64_t asset) {
    const int64_t left = b->paths - path;
    if (b->contracts) return across(&b->returns, date, 0, path, asset, left);
    return across(&b->prices, date + 1, 0, path, asset, left) / across(&b->prices, date, 0, path, asset, left);
}

/* One date and asset of a vector of paths, under every band. With `plain`, all bands share the target, and there are
 * no lots, no scaled bands, no idle paths, no contracts and no record. */
INLINE void trade(const lp_books *b, int64_t date, int64_t ahead, int64_t path, int64_t asset, const lp_grid *targets,
                  const lp_grid *scales, vm idle, int plain) {
    const int64_t left = b->paths - path, lane = path % LP_PAD, size = (LP_HELD + 2 * b->assets) * LP_PAD;
    const int64_t width = (b->paths + LP_PAD - 1) / LP_PAD * LP_PAD;
    const dealing d = terms_on(b, date, path, asset);
    vd price = across(&b->prices, date, 0, path, asset, left), ratio = ratio_over(b, date, path, asset);
    vd target = across(targets, ahead, 0, path, asset, left);
    const int contracts = !plain && b->contracts, is_last = asset == b->assets - 1;
    const vm is_left = contracts ? v_lt(ZERO, across(&b->left, date, 0, path, asset, left)) & (vm)~idle : M_NONE;
    if (contracts) ratio = v_select(idle, ONE, ratio);
#define SLOT(name) (account + (name) * LP_PAD)
#define ADD(name, amount) v_store(SLOT(name), v_load(SLOT(name)) + (amount))
    const double *half_widths = b->half_widths + (path - lane) * b->bands + lane;
    double *account = b->accounts + path / LP_PAD * b->bands * size + lane;
    for (int64_t band = 0; band < b->bands; band++, account += size) {
        double *held = account + (LP_HELD + 2 * asset) * LP_PAD, *traded = account + (LP_TRADED + 2 * asset) * LP_PAD;
        vd before = v_load(held), half_width = v_load(half_widths + band * LP_PAD);
        vd sold = v_keep(is_left, before);
        if (contracts) before -= sold;
        int scaled = !plain && b->scaled[band];
        if (!plain && targets->band) target = across(targets, ahead, band, path, asset, left);
        if (scaled) half_width *= across(scales, ahead, 0, path, asset, left);
        vd after = rebalanced(before, target, half_width, b->edge || scaled);
        if (!plain && b->lots[asset]) after = in_lots(before, after, price * b->lots[asset]);
        if (!plain) after = v_select(idle, before, after);
        vd size_of_trade = contracts ? v_abs(after - before) + v_abs(sold) : v_abs(after - before);
        vd gains = charged(d, earned(d, v_load(SLOT(LP_GAINS)), after, ratio), size_of_trade);
        vd margin = v_fma(after, ratio - 1, v_load(SLOT(LP_MARGIN)));
        v_store(SLOT(LP_GAINS), gains), v_store(SLOT(LP_MARGIN), margin), ADD(LP_TURNOVER, size_of_trade);
        if (is_last) v_store(SLOT(LP_WORST_MARGIN), v_min(v_load(SLOT(LP_WORST_MARGIN)), margin));
        if (contracts) ADD(LP_GROSS, size_of_trade), ADD(LP_NET, after - before - sold);
        if (contracts && is_last) {
            vd offset = v_load(SLOT(LP_GROSS)) - v_abs(v_load(SLOT(LP_NET)));
            ADD(LP_ROLLED, offset * d.now * across(&b->rolls, date, 0, path, 0, left));
            v_store(SLOT(LP_GROSS), ZERO), v_store(SLOT(LP_NET), ZERO);
        }
        v_store(traded, v_fma(size_of_trade, d.now, v_load(traded)));
        v_store(held, after * ratio);
        if (!plain && b->record) {
            double *row = b->record + (date * b->bands + band) * (1 + b->assets) * width + path;
            v_store(row, gains);
            v_store(row + (1 + asset) * width, after);
        }
    }
#undef SLOT
#undef ADD
}

INLINE vm is_idle(const lp_books *b, int64_t date, int64_t path) {
    const int64_t left = b->paths - path;
    return v_eq(across(&b->times, date, 0, path, 0, left), across(&b->times, date + 1, 0, path, 0, left));
}

/* What all the bands share on one date. */
typedef struct { vd target, ratio; dealing terms; } shared_date;

/* `trade` for TOGETHER bands from `first` on, through several dates, with their accounts in registers.
 * There is one asset, and no cost. Past the last band, that one is repeated. */
INLINE void trade_together(const lp_books *b, int64_t path, int64_t first, int dates, const shared_date *shared,
                           int edge) {
    const int64_t lane = path % LP_PAD;
    vd slots[TOGETHER][LP_TRADED + 1], half_widths[TOGETHER];
    double *accounts[TOGETHER];
#define EACH_BAND _Pragma("GCC unroll 8") for (int k = 0; k < TOGETHER; k++)
#define OF_CONTRACTS(slot) (LP_ROLLED <= (slot) && (slot) < LP_HELD)
#define EACH_SLOT _Pragma("GCC unroll 9") for (int slot = 0; slot <= LP_TRADED; slot++) if (!OF_CONTRACTS(slot))
    EACH_BAND {
        int64_t place = path / LP_PAD * b->bands + (first + k < b->bands ? first + k : b->bands - 1);
        accounts[k] = b->accounts + place * (LP_TRADED + 1) * LP_PAD + lane;
        half_widths[k] = v_load(b->half_widths + place * LP_PAD + lane);
        EACH_SLOT slots[k][slot] = v_load(accounts[k] + slot * LP_PAD);
    }
    for (const shared_date *today = shared; today < shared + dates; today++) EACH_BAND {
        vd before = slots[k][LP_HELD], after = rebalanced(before, today->target, half_widths[k], edge);
        vd size_of_trade = v_abs(after - before);
        slots[k][LP_GAINS] = earned(today->terms, slots[k][LP_GAINS], after, today->ratio);
        slots[k][LP_MARGIN] = v_fma(after, today->ratio - 1, slots[k][LP_MARGIN]);
        slots[k][LP_WORST_MARGIN] = v_min(slots[k][LP_WORST_MARGIN], slots[k][LP_MARGIN]);
        slots[k][LP_TURNOVER] += size_of_trade;
        slots[k][LP_TRADED] = v_fma(size_of_trade, today->terms.now, slots[k][LP_TRADED]);
        slots[k][LP_HELD] = after * today->ratio;
    }
    EACH_BAND EACH_SLOT v_store(accounts[k] + slot * LP_PAD, slots[k][slot]);
#undef EACH_BAND
#undef EACH_SLOT
#undef OF_CONTRACTS
}

/* A backtest's case: plain bands of one asset, at no cost. It gives the bits of `follow`'s own loop. */
static void follow_bands(const lp_books *b, int64_t first, int64_t dates, const lp_grid *targets,
                         const lp_grid *scales) {
    shared_date shared[SHARED_DATES];
    for (int64_t path = 0; path < b->paths; path += LANES)
        for (int64_t ahead = 0, left = b->paths - path; ahead < dates;) {
            int count = 0;
            for (; count < SHARED_DATES && ahead < dates && !m_any(is_idle(b, first + ahead, path)); count++, ahead++) {
                shared[count].target = across(targets, ahead, 0, path, 0, left);
                shared[count].ratio = ratio_over(b, first + ahead, path, 0);
                shared[count].terms = terms_on(b, first + ahead, path, 0);
            }
            for (int64_t band = 0; count && band < b->bands; band += TOGETHER) {
                if (b->edge) trade_together(b, path, band, count, shared, 1);
                else trade_together(b, path, band, count, shared, 0);
            }
            if (!count) { /* some path is idle */
                trade(b, first + ahead, ahead, path, 0, targets, scales, is_idle(b, first + ahead, path), 0);
                ahead++;
            }
        }
}

/* `trade` for one plain band of one asset, through dates that all paths share, with the accounts in registers. */
INLINE void trade_alone(const lp_books *b, int64_t path, int64_t first, int64_t dates, const double *target,
                        int64_t target_stride, int edge) {
    const int64_t lane = path % LP_PAD, stride = b->prices.date;
    double *account = b->accounts + (path - lane) * (LP_TRADED + 1) + lane;
#define SLOT(name) (account + (name) * LP_PAD)
    vd gains = v_load(SLOT(LP_GAINS)), turnover = v_load(SLOT(LP_TURNOVER)), margin = v_load(SLOT(LP_MARGIN));
    vd worst = v_load(SLOT(LP_WORST_MARGIN)), held = v_load(SLOT(LP_HELD)), traded = v_load(SLOT(LP_TRADED));
    const vd half_width = v_load(b->half_widths + path), cost = across(&b->costs, 0, 0, path, 0, LANES);
    const double *price = b->prices.data + first * stride + path, *growth = b->growth.data + first * b->growth.date;
    for (; dates--; price += stride, growth += b->growth.date, target += target_stride) {
        const vd now = v_set(*growth), next = v_set(growth[b->growth.date]);
        const dealing d = {cost, now, next, b->futures ? next : now};
        vd ratio = v_load(price + stride) / v_load(price), after = rebalanced(held, v_load(target), half_width, edge);
        vd size_of_trade = v_abs(after - held);
        gains = charged(d, earned(d, gains, after, ratio), size_of_trade);
        margin = v_fma(after, ratio - 1, margin), worst = v_min(worst, margin);
        turnover += size_of_trade, traded = v_fma(size_of_trade, now, traded), held = after * ratio;
    }
    v_store(SLOT(LP_GAINS), gains), v_store(SLOT(LP_TURNOVER), turnover), v_store(SLOT(LP_MARGIN), margin);
    v_store(SLOT(LP_WORST_MARGIN), worst), v_store(SLOT(LP_HELD), held), v_store(SLOT(LP_TRADED), traded);
#undef SLOT
}

/* Most backtests and replays. A few dates at a time, so that one vector's chain of holdings overlaps the next one's. */
static void follow_alone(const lp_books *books, int64_t first, int64_t dates, const lp_grid *targets,
                         const lp_grid *scales) {
    const lp_books b = *books;
    const int64_t whole = b.paths / LANES * LANES;
    for (int64_t ahead = 0, count; ahead < dates; ahead += count) {
        for (count = 0; count < FEW_DATES && ahead + count < dates; count++)
            if (m_any(is_idle(&b, first + ahead + count, 0))) break;
        const double *target = targets->data + ahead * targets->date;
        int64_t path = 0;
        for (; count && path < whole; path += LANES) {
            if (b.edge) trade_alone(&b, path, first + ahead, count, target + path, targets->date, 1);
            else trade_alone(&b, path, first + ahead, count, target + path, targets->date, 0);
        }
        for (count += !count; path < b.paths; path += LANES)
            for (int64_t at = ahead; at < ahead + count; at++)
                trade(&b, first + at, at, path, 0, targets, scales, is_idle(&b, first + at, path), 0);
    }
}

static void follow(const lp_books *books, int64_t first, int64_t dates, const lp_grid *targets, const lp_grid *scales) {
    const lp_books b = *books;
    const lp_grid aims = *targets;
    int plain = !b.record && !b.contracts && !aims.band;
    for (int64_t band = 0; band < b.bands; band++) plain &= !b.scaled[band];
    for (int64_t asset = 0; asset < b.assets; asset++) plain &= !b.lots[asset];
    const int side_by_side = b.prices.path == 1 && aims.path == 1 && !b.times.path && !b.growth.path;
    if (plain && b.assets == 1 && b.bands == 1 && side_by_side) {
        follow_alone(&b, first, dates, &aims, scales);
        return;
    }
    if (plain && b.assets == 1 && !b.costs.path && !*b.costs.data) {
        follow_bands(&b, first, dates, &aims, scales);
        return;
    }
    for (int64_t group = 0; group < b.paths; group += GROUP)
        for (int64_t ahead = 0, date = first; ahead < dates; ahead++, date++)
            for (int64_t path = group; path < group + GROUP && path < b.paths; path += LANES) {
                vm idle = is_idle(&b, date, path);
                for (int64_t asset = 0; asset < b.assets; asset++) {
                    if (plain && !m_any(idle)) trade(&b, date, ahead, path, asset, &aims, scales, idle, 1);
                    else trade(&b, date, ahead, path, asset, &aims, scales, idle, 0);
                }
            }
}

const lp_books_kernels LP_AT_THIS_LEVEL(lp_books) = {.follow = follow};
