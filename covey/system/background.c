/* Hands work to a thread that runs nothing but C, and so never holds Python's interpreter lock. */

#include <semaphore.h>
#include <stdlib.h>

typedef struct {
    sem_t asked, done;
    void (*work)(void *);
    void *argument;
} Desk;

static void await(sem_t *signal)
{
    while (sem_wait(signal)) /* A signal handler has interrupted it. */
        ;
}

Desk *covey_open(void (*work)(void *))
{
    Desk *desk = calloc(1, sizeof(Desk));
    if (desk) {
        sem_init(&desk->asked, 0, 0);
        sem_init(&desk->done, 0, 0);
        desk->work = work;
    }
    return desk;
}

void covey_serve(Desk *desk)
{
    for (;;) {
        await(&desk->asked);
        desk->work(desk->argument);
        sem_post(&desk->done);
    }
}

void covey_ask(Desk *desk, void *argument)
{
    desk->argument = argument;
    sem_post(&desk->asked);
    await(&desk->done);
}
