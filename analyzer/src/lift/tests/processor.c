/* Runs each form on the states that it reads, and writes the form's code and the states that result. */
#include <stdint.h>
#include <stdio.h>

/* The offsets are those that the stubs use. */
struct state {
    uint64_t general[6]; /* rax, rcx, rdx, rsi, rdi, r8 */
    uint64_t vector[4];  /* xmm0, xmm1 */
    uint64_t below;      /* what a push writes */
    uint64_t memory[2];  /* at rbp, and at rsp */
    uint64_t stack;      /* how far rsp has moved */
    uint64_t frame;      /* rbp afterwards */
    uint8_t conditions[16];
};

struct form {
    void (*run)(struct state *);
    const uint8_t *start, *end;
};

extern const struct form forms[];

int main(void)
{
    struct state states[ROUNDS];
    if (fread(states, sizeof states, 1, stdin) != 1)
        return 1;
    for (const struct form *form = forms; form->run; form++) {
        putchar(form->end - form->start);
        fwrite(form->start, 1, form->end - form->start, stdout);
        for (int round = 0; round < ROUNDS; round++) {
            struct state state = states[round];
            form->run(&state);
            fwrite(&state, sizeof state, 1, stdout);
        }
    }
    return 0;
}
