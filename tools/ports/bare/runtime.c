/* What known_answers.c needs in place of an operating system and a C library, on the PC that Bochs emulates.
 * SAVED is the XCR0 to set: which vector registers this "system" promises to save. */
#include <stddef.h>

int main(void);
extern char heap[];
static size_t used, loans;

static void out(unsigned short port, char byte) { __asm__ volatile("outb %0, %1" : : "a"(byte), "d"(port)); }

int putchar(int c) {
    out(0xe9, (char)c);
    return c;
}

void *malloc(size_t bytes) {
    void *memory = heap + used;
    used += (bytes + 63) / 64 * 64;
    loans++;
    return memory;
}

void *aligned_alloc(size_t alignment, size_t bytes) { return alignment <= 64 ? malloc(bytes) : NULL; }

void free(void *memory) {
    if (memory && !--loans) used = 0;
}

void *memcpy(void *target, const void *source, size_t bytes) {
    void *next = target;
    __asm__ volatile("rep movsb" : "+D"(next), "+S"(source), "+c"(bytes) : : "memory");
    return target;
}

void *memset(void *target, int byte, size_t bytes) {
    void *next = target;
    __asm__ volatile("rep stosb" : "+D"(next), "+c"(bytes) : "a"(byte) : "memory");
    return target;
}

__attribute__((section(".start"))) void start(void) {
    __asm__ volatile("mov %%cr4, %%rax; bts $18, %%rax; mov %%rax, %%cr4" : : : "rax"); /* OSXSAVE */
    __asm__ volatile("xsetbv" : : "a"(SAVED), "c"(0), "d"(0));
    main();
    for (const char *c = "Shutdown"; *c; c++) out(0x8900, *c);
}
