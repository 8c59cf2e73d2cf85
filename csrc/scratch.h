/* The memory that a kernel borrows for one call. The other half is `Scratch`, in _core/scratch.pyx.
 *
 * A kernel never allocates. If it runs out of room it gives up, and is called again with more. It gives up in the same
 * way when its watch says to stop. Pass a copy of the struct to a function whose memory is to be used again after it. */
#pragma once
#include <stddef.h>
#include <stdint.h>

#include "watch.h"

typedef struct {
    char *next;   /* on a cache line */
    int64_t left; /* bytes. It is negative once anything has not fitted */
    lp_watch *watch;
} lp_scratch;

/* `count` things of a type, on a cache line. NULL if they do not fit, and from then on. */
#define TAKE(scratch, type, count) ((type *)lp_take(scratch, (double)(count) * sizeof(type)))

/* How many things of a type would fit, from `next` on. */
#define ROOM_FOR(scratch, type) ((scratch)->left / (int64_t)sizeof(type))

static inline __attribute__((unused)) void *lp_take(lp_scratch *scratch, double bytes) {
    if (!(bytes <= (double)scratch->left)) return scratch->left = -1, NULL;
    int64_t whole_lines = ((int64_t)bytes + 63) & ~(int64_t)63;
    scratch->next += whole_lines, scratch->left -= whole_lines;
    return scratch->next - whole_lines;
}
