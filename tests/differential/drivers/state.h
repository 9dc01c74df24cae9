// What generated functions with fields work on, in C and in C++.
#include <string.h>

typedef struct Inner { unsigned z; } Inner;

#ifdef __cplusplus
#include <memory>

struct Base { unsigned y; };
struct State : Base {
    unsigned x, before : 3, small : 6, after : 5;
    std::unique_ptr<Inner> inner, spare;
    template <int> unsigned f(State *t, unsigned depth, unsigned a, unsigned b);
};

#define METHOD(N) template <> unsigned State::f<N>(State *, unsigned, unsigned, unsigned)
template <int N> unsigned call(State *s, State *t, unsigned depth, unsigned a, unsigned b) {
    return s->f<N>(t, depth, a, b);
}
#else
typedef struct State {
    unsigned x, y, before : 3, small : 6, after : 5;
    Inner *inner, *spare;
} State;
#endif

typedef unsigned function(State *, State *, unsigned, unsigned, unsigned);
extern function *functions[];
extern unsigned GLOBAL;
extern void (*HOOK)(void);

void guard(unsigned value);
void bump_x(State *s), bump_y(State *s), bump_small(State *s), bump_deep(State *s);
void bump_global(State *s), turn(State *s), bump_at(unsigned *number);
unsigned peek(State *s);
