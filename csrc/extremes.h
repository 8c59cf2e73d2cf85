/* The larger and the smaller of two doubles. Unlike fmax and fmin, these are single instructions. */
#pragma once
#include "simd.h"

INLINE double larger(double a, double b) { return a > b ? a : b; }
INLINE double smaller(double a, double b) { return a < b ? a : b; }
INLINE double between(double x, double low, double high) { return smaller(larger(x, low), high); }
