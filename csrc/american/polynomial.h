/* Values between nodes. */
#pragma once
#include "chebyshev.h"

#define STENCIL 6 /* the most nodes that one polynomial goes through */

/* At `share` of the way from w[0] to w[1], by the cubic through w[-1] to w[2]. Derivatives are for each cell. */
INLINE jet cubic_at(const double *w, double share) {
    double second = w[-1] - 2 * w[0] + w[1], third = w[2] - 3 * w[1] + 3 * w[0] - w[-1];
    double first = (w[1] - w[-1]) / 2 - third / 6;
    return (jet){w[0] + share * (first + share * (second / 2 + share * third / 6)),
                   first + share * (second + share * third / 2), second + share * third};
}

/* The polynomial through `count` nodes, in Newton's form. */
static jet polynomial_at(const double *nodes, const double *values, int count, double x) {
    double divided[STENCIL];
    memcpy(divided, values, sizeof(double) * count);
    for (int order = 1; order < count; order++)
        for (int i = count - 1; i >= order; i--)
            divided[i] = (divided[i] - divided[i - 1]) / (nodes[i] - nodes[i - order]);
    jet sum = {0, 0, 0};
    for (int i = count - 1; i >= 0; i--) {
        double from = x - nodes[i];
        sum.curvature = sum.curvature * from + 2 * sum.slope;
        sum.slope = sum.slope * from + sum.value, sum.value = sum.value * from + divided[i];
    }
    return sum;
}
