/* Runs query.c in as many threads as the argument says, all alive at once. */
#include <pthread.h>
#include <stdlib.h>

#define main query
#include "query.c"
#undef main

static pthread_barrier_t started;

static void *run(void *unused) {
    pthread_barrier_wait(&started);
    if (query())
        exit(1);
    return NULL;
}

int main(int argc, char **argv) {
    int count = atoi(argv[1]);
    pthread_t thread;
    pthread_barrier_init(&started, NULL, count);
    for (int i = 0; i < count; i++)
        if (pthread_create(&thread, NULL, run, NULL))
            return 1;
    pthread_exit(NULL);
}
