/* The state of a block of contracts on its way through reduce, saddle, integrate and report: a contract a lane.
 *
 *     S = m e^(sz)        the final spot, for a standard normal z
 *     H(S)                the payoff of the whole position, and G = dH/d(ln S)
 *     kappa               risk_aversion (1 - corr^2)
 *     k = kappa H + z^2/2
 *     F = -ln(E e^(-kappa H))/kappa, the price before discounting
 *
 * Each stage is a short pass over the block, so that the CPU overlaps the vectors. No lane's result depends on
 * its neighbours, to the last bit. */
#pragma once
#include "kernels.h"
#include "scalar.h"
#include "vmath.h"

#define VECTORS (LP_CONTRACTS / LANES)
#define FAR 1e150 /* stands for an infinite z: its square is still finite */

/* s = 0 and kappa = 0 are priced at these floors, where the formulas have reached their limits. */
#define LEAST_S 1e-40
#define LEAST_RISK 1e-60 /* kappa times the position's size */

/* Accuracy is tested up to here. */
#define MOST_S 8.0
#define MOST_RISK 1e15
#define MOST_SIZE 1e100 /* and down to its inverse: the Greeks hold its square */

typedef struct {
    vd m, s, kappa, discount;
    vd poison;              /* NaN if any input is, else zero */
    vd size, floored_kappa; /* the size is in money at maturity */
    vm unbounded, doubtful;
    vd slope, cash;         /* a linear claim: H = cash + slope S */
    vd w, c;                /* for a linear claim: w = W(kappa |slope| m s^2) and c = w/s^2 */
    vd z, H, G;             /* at the global minimum of k */
    vm at_end;              /* it lies on a strike */
    int first_hump, last_hump;
    vd value;               /* F */
    vd delta, curvature;    /* S F' and S^2 F'', by the spot */
    vd diffusion;           /* 2 dF/d(s^2) + kappa delta^2, with the mean of S held */
    vd by_kappa, by_scale;
    vd mean_spot;           /* under the tilted law. Only `integrate` sets it, for a claim with strikes */
} contract;

typedef struct {
    vd low, high;           /* in z */
    vd low_strike, high_strike, low_value, high_value, slope;
} piece;

/* An lp_hump, and its integral relative to e^-k(peak), in y = z - peak. */
typedef struct {
    vd low, high, peak, H, G;
    vm live, sloped, low_risk;
    int owner;
    vd tilt;                /* kappa G */
    vd lift, weight;        /* -kappa (H - H*), and e^-(k - k*), at the peak */
    vd reach[2], fall[2];   /* how far the nodes go to the left and right, and how much the exponent falls there */
    vd panels;
    vd probability, density; /* of the stretch under the plain Gaussian, and e^(-peak^2/2) */
    vd mass, excess, entropy, y1, y2, e1, ey; /* integrals of 1, of the parts of low risk, and of y, y^2, em, em y */
} hump;

typedef struct {
    contract contracts[VECTORS];
    int vectors, strikes, hump_count, integrated;
    piece *pieces;          /* strikes + 1 for each vector */
    hump *humps;
} workspace;

/* One leg makes two pieces, and each of those at most two humps. */
_Static_assert(sizeof(workspace) + 2 * (sizeof(piece) + 2 * sizeof(hump)) <= LP_ONE_CONTRACT_BYTES, "no room for one");

static size_t work_size(int legs) {
    return sizeof(workspace) + (size_t)(legs + 1) * VECTORS * (sizeof(piece) + 2 * sizeof(hump));
}

INLINE vd input(const lp_block *block, int column, int vector) {
    return v_load(block->inputs[column] + vector * LANES);
}
