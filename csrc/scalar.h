/* Room for the pricing kernels to value one contract of one leg, so that a caller can keep it on its stack. */
#pragma once

enum { LP_ONE_CONTRACT_BYTES = 40 * 1024 };
