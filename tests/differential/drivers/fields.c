// Calls each generated function with each five numbers of its arguments: whether the two pointers
// are equal, whether the hook writes, and the three parameters. It is C and C++.
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>

#include "state.h"

unsigned GLOBAL;
void (*HOOK)(void);
static State *kept;
static jmp_buf driver;

void guard(unsigned value) {
    if (value == 0)
        longjmp(driver, 1);
}

void bump_x(State *s) { s->x += 1; }
void bump_y(State *s) { s->y += 1; }
void bump_small(State *s) { s->small += 1; }
void bump_deep(State *s) { s->inner->z += 1; }
void bump_global(State *s) { GLOBAL += 1; }
void bump_at(unsigned *number) { *number += 1; }
unsigned peek(State *s) { return s->x + s->y + s->small + s->inner->z + GLOBAL; }
static void writing_hook(void) { kept->x += 1; }
static void idle_hook(void) {}

#ifdef __cplusplus
void turn(State *s) { s->inner.swap(s->spare); }
#define NEW_INNER std::make_unique<Inner>()
#else
void turn(State *s) {
    Inner *inner = s->inner;
    s->inner = s->spare;
    s->spare = inner;
}
#define NEW_INNER calloc(1, sizeof(Inner))
#endif

static void reset(State *s) {
    s->x = 1, s->y = 2, s->small = 3, s->inner->z = 4, s->spare->z = 5;
    GLOBAL = 6;
}

int main(int argc, char **argv) {
    static State states[2];
    for (State *s = states; s < states + 2; s++)
        s->inner = NEW_INNER, s->spare = NEW_INNER;
    kept = states;
    for (char **input = argv + 1; *input; input += 5) {
        HOOK = atoi(input[1]) ? writing_hook : idle_hook;
        for (function **f = functions; *f; f++) {
            State *second = &states[!atoi(input[0])];
            reset(&states[0]), reset(&states[1]);
            if (setjmp(driver))
                puts("left");
            else
                printf("%u\n", (*f)(states, second, atoi(input[2]), atoi(input[3]), atoi(input[4])));
        }
    }
    return 0;
}
