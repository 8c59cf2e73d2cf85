/* Lists the instruction sets that dispatch.c offers. */
#include "kernels.h"

int putchar(int);

int main(void) {
    for (int rank = 0; lp_available(rank); rank++) {
        for (const char *c = "\noffers "; *c; c++) putchar(*c);
        for (const char *c = lp_available(rank)->name; *c; c++) putchar(*c);
    }
    return putchar('\n') < 0;
}
