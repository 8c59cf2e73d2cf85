/* How a compiled loop answers Ctrl-C. The other half is `Watch`, in _core/scratch.pyx.
 *
 * A loop that may run long tells `lp_is_stopped` what it has just done, and returns as soon as the answer is yes. Its
 * results are then thrown away. */
#pragma once

#define LP_NANOSECONDS_BETWEEN_ASKS 1e7

typedef struct {
    int (*ask)(void *owner); /* takes the GIL */
    void *owner;
    double nanoseconds;      /* of work since it last asked */
    int stopped;
} lp_watch;

/* `nanoseconds` is a guess at the work since the last call: within a factor of ten will do. */
static inline __attribute__((unused)) int lp_is_stopped(lp_watch *watch, double nanoseconds) {
    if (!watch->stopped && (watch->nanoseconds += nanoseconds) >= LP_NANOSECONDS_BETWEEN_ASKS)
        watch->nanoseconds = 0, watch->stopped = watch->ask(watch->owner);
    return watch->stopped;
}
