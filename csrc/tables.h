/* Written by tools/make_tables.py. Do not edit. */
#pragma once

/* 2^(j/16) */
static const double EXP_SIXTEENTHS[16] = {
    0x1.0000000000000p+0, 0x1.0b5586cf9890fp+0, 0x1.172b83c7d517bp+0, 0x1.2387a6e756238p+0,
    0x1.306fe0a31b715p+0, 0x1.3dea64c123422p+0, 0x1.4bfdad5362a27p+0, 0x1.5ab07dd485429p+0,
    0x1.6a09e667f3bcdp+0, 0x1.7a11473eb0187p+0, 0x1.8ace5422aa0dbp+0, 0x1.9c49182a3f090p+0,
    0x1.ae89f995ad3adp+0, 0x1.c199bdd85529cp+0, 0x1.d5818dcfba487p+0, 0x1.ea4afa2a490dap+0,
};

/* (e^r - 1 - r)/r^2, |r| <= ln(2)/32; fit error 8.0e-17 */
static const double EXP_NARROW[6] = {
    0x1.0000000000001p-1, 0x1.5555555555556p-3, 0x1.55555554e93b7p-5, 0x1.11111110e1059p-7,
    0x1.6c17ed5c1f49ep-10, 0x1.a01b0c3c80bbcp-13,
};

/* (e^r - 1 - r)/r^2, |r| <= ln(2)/2; fit error 1.1e-16 */
static const double EXP_WIDE[10] = {
    0x1.0000000000001p-1, 0x1.5555555555556p-3, 0x1.5555555553d63p-5, 0x1.11111111109b3p-7,
    0x1.6c16c1788bd90p-10, 0x1.a01a01a7c41d5p-13, 0x1.a019b90d2ae7ap-16, 0x1.71de0dae63bb3p-19,
    0x1.289185613a3d6p-22, 0x1.af38a9b0ec855p-26,
};

/* (2 atanh(q) - 2q)/q^3 in q^2, |q| <= 0.1716; fit error 3.1e-16 */
static const double LOG_SERIES[7] = {
    0x1.5555555555558p-1, 0x1.99999999952d8p-2, 0x1.2492492df26cep-2, 0x1.c71c62e40b94ep-3,
    0x1.7462b5152e8a6p-3, 0x1.39fe52a20dc69p-3, 0x1.2b58f4c8d5f63p-3,
};

/* ln(1 + f)/f, 1/sqrt(2) <= 1 + f <= sqrt(2); fit error 6.7e-5 */
static const double LOG_ROUGH[5] = {
    0x1.fffb0aa608fe6p-1, -0x1.ff7d7b1d3ad0bp-2, 0x1.58c4b0da63bc1p-2, -0x1.1495b15b2d6bcp-2,
    0x1.634ccb19451c4p-3,
};

/* (z + 4) e^(z^2/2) Phi(-z) in (z - 4)/(z + 4), z >= 0; fit error 5.1e-17 */
static const double NORMAL_TAIL[24] = {
    0x1.82b4bb8c94dcdp-1, -0x1.373e3a893c28ap-1, 0x1.8c6dbf2cfc38ep-2, -0x1.7dff2bff682a2p-3,
    0x1.eec4cc3e3903cp-5, -0x1.ee276104d751ep-8, -0x1.c81719be0075fp-9, 0x1.ab825fda78128p-10,
    0x1.17a4a056623bcp-13, -0x1.e4a42d219fe7cp-13, -0x1.000afdb2de1fdp-19, 0x1.26d1498deb702p-15,
    0x1.7fa329ba4af4ap-21, -0x1.8d5efa48bf5ddp-18, -0x1.4f7f8c9d1911ep-21, 0x1.12f1061407889p-20,
    0x1.1c33f02dee055p-22, -0x1.55cd8d091dbfep-23, -0x1.52372e506f9d9p-24, 0x1.2b421f6ab58dep-26,
    0x1.13c53094db786p-26, -0x1.cb51b78dca140p-32, -0x1.cf67053034ba3p-30, -0x1.4874e789a59e0p-33,
};

/* (L - W0(x))/(v ln(1 + L)) in v = L/(2 + L), L = ln(1 + x); fit error 0.0007 */
static const double W_POSITIVE[7] = {
    0x1.0000000000000p+0, -0x1.593fa15299874p-1, 0x1.3dee2714378d6p+1, -0x1.68a7e02f65c7dp+2,
    0x1.45fb39610a835p+3, -0x1.356d6e568a545p+3, 0x1.a78002af5c065p+1,
};

/* W0(x)/x in p = sqrt(2 + 2ex), x < 0; fit error 2.7e-6 */
static const double W_NEGATIVE[6] = {
    0x1.591f4d0d79fc1p+1, -0x1.477943f65cd80p+1, 0x1.c37c4855b1454p+0, -0x1.bbe98f9fcbb48p-1,
    0x1.0ccac31e050b0p-2, -0x1.26134e2f53b79p-5,
};

/* (W(x) + 1 - p)/p^2, |p| <= 0.6; p < 0 is the lower branch; fit error 1.6e-17 */
static const double W_BRANCH[24] = {
    -0x1.5555555555555p-2, 0x1.38e38e38e38e3p-3, -0x1.4629b7f0d483ap-4, 0x1.6c901e573af60p-5,
    -0x1.a9bbcb24ba1a7p-6, 0x1.002c98980d565p-6, -0x1.3b2056794fecdp-7, 0x1.8a2b4ab7cc268p-8,
    -0x1.f38de57338486p-9, 0x1.3fee3e8726036p-9, -0x1.9d6364694b324p-10, 0x1.0d08500235ab9p-10,
    -0x1.603f3cfc70751p-11, 0x1.cfd226b111ed9p-12, -0x1.344524419891dp-12, 0x1.998951603d0b8p-13,
    -0x1.040a9b0c6bc3dp-13, 0x1.5b7c296705204p-14, -0x1.343f089a94e69p-14, 0x1.9fc49727fe72dp-15,
    -0x1.9e5c514ff2a78p-22, 0x1.9e18ba1602852p-24, -0x1.259c0cf97bb1bp-15, 0x1.8f7c84862cfe6p-16,
};

/* The nodes of the 24-point Gauss-Legendre rule */
static const double GAUSS_NODES[24] = {
    0x1.fd892de691982p-1, 0x1.f30f9f0cbf876p-1, 0x1.e06585a70aa4dp-1, 0x1.c5d841864d0f5p-1,
    0x1.a3d74ce0d3700p-1, 0x1.7af18edb9ddd6p-1, 0x1.4bd2ee5fa1086p-1, 0x1.17417bac4d72bp-1,
    0x1.bc345d81e24b5p-2, 0x1.429a8c588e910p-2, 0x1.8769542b94f8dp-3, 0x1.0660853eda2e8p-4,
    -0x1.0660853eda2e8p-4, -0x1.8769542b94f8dp-3, -0x1.429a8c588e910p-2, -0x1.bc345d81e24b5p-2,
    -0x1.17417bac4d72bp-1, -0x1.4bd2ee5fa1086p-1, -0x1.7af18edb9ddd6p-1, -0x1.a3d74ce0d3700p-1,
    -0x1.c5d841864d0f5p-1, -0x1.e06585a70aa4dp-1, -0x1.f30f9f0cbf876p-1, -0x1.fd892de691982p-1,
};

/* Their weights */
static const double GAUSS_WEIGHTS[24] = {
    0x1.9465bd3112202p-7, 0x1.d375514486f1dp-6, 0x1.6ab884f57c979p-5, 0x1.e5c6255d25edap-5,
    0x1.2c6d5c2eff064p-4, 0x1.6108ef504463ap-4, 0x1.8fd8936444b16p-4, 0x1.b8177ba4a68dcp-4,
    0x1.d91c78acb1b2dp-4, 0x1.f25cbce1d1ff6p-4, 0x1.01b7117cf8bd8p-3, 0x1.060475e763736p-3,
    0x1.060475e763736p-3, 0x1.01b7117cf8bd8p-3, 0x1.f25cbce1d1ff6p-4, 0x1.d91c78acb1b2dp-4,
    0x1.b8177ba4a68dcp-4, 0x1.8fd8936444b16p-4, 0x1.6108ef504463ap-4, 0x1.2c6d5c2eff064p-4,
    0x1.e5c6255d25edap-5, 0x1.6ab884f57c979p-5, 0x1.d375514486f1dp-6, 0x1.9465bd3112202p-7,
};

/* 1/size^2, for a size of each shape that one Gauss-Legendre panel integrates to 1e-14 */
#define BELL_COST 0.72 /* a size of 1.18; error 8.0e-15 */
#define TURN_COST 0.05 /* a size of 4.47; error 1.3e-17 */
#define DECAY_COST 0.0003 /* a size of 57.7; error 5.2e-15 */
