/* Claims at zero risk aversion along paths. It is compiled once for each instruction set. */
#include "follow.h"
#include "variance.h"

const lp_neutral_kernels LP_AT_THIS_LEVEL(lp_neutral) = {.follow = follow, .variance = variance};
