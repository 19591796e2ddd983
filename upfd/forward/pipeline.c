/* The order of the stages. */
#include "upfd/forward/burst.h"

void pipeline_run(struct worker *worker, struct burst *burst)
{
    struct burst spare;
    struct burst *next = &spare;
    while (burst->count) {
        next->count = 0;
        stage_classify(worker, burst);
        stage_hand_over(worker, burst);
        stage_buffer(worker, burst);
        stage_police(worker, burst, next);
        stage_act(worker, burst, next);

        struct burst *done = burst;
        burst = next;
        next = done;
    }
}
