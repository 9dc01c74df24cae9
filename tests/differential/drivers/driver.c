// Calls each generated function with each three numbers of its arguments.
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>

typedef unsigned function(unsigned, unsigned, unsigned);
function f0, f1, f2, f3, f4, f5;

static jmp_buf driver;

void guard(unsigned value) {
    if (value == 0)
        longjmp(driver, 1);
}

int main(int argc, char **argv) {
    function *functions[] = {f0, f1, f2, f3, f4, f5};
    for (char **input = argv + 1; *input; input += 3) {
        for (size_t i = 0; i < sizeof functions / sizeof *functions; i++) {
            if (setjmp(driver))
                puts("left");
            else
                printf("%u\n", functions[i](atoi(input[0]), atoi(input[1]), atoi(input[2])));
        }
    }
    return 0;
}
