#ifndef SD_CODEC_MODEL_H
#define SD_CODEC_MODEL_H

#include <stdbool.h>
#include <stdint.h>

/* What both ends of the sample codec know of the next difference. For codec.c alone. */

#define SD_ORDER 24

/* Probabilities are shares of SD_TOTAL. No bin reaches beyond SD_ESCAPE. */
#define SD_TOTAL_BITS 24
#define SD_TOTAL 0x1000000
#define SD_ESCAPE 0xfff000

typedef struct {
    int64_t backward;   /* the stage's backward error, one sample ago */
    int64_t term;       /* its part of the prediction */
    uint64_t sum, diff; /* energies of the forward error plus and minus the backward error */
} sd_stage;

typedef struct {
    sd_stage stages[SD_ORDER];
    int64_t prediction;
    int64_t age, forget_at;        /* in differences learnt */
    int64_t fast, slow, scale;     /* two means of the absolute error, and their blend */
    int64_t blend;                 /* the part of `fast` in it */
    int64_t root;                  /* follows the square root of `fast` */
    int64_t step, common, changes; /* the divisor of past differences, and the next one to be */
    int64_t run;                   /* zero differences in a row */
    int64_t run_end;               /* the share of a run's ending here */
} sd_model;

/* 2^shift neighbouring multiples of the model's step, which have the share [start, end). */
typedef struct {
    int64_t start, end, multiple;
    int shift;
} sd_bin;

void sd_model_reset(sd_model *model);
void sd_model_learn(sd_model *model, int64_t difference);

/* Whether the channel repeats itself more than its scale explains, as when dead or clipped. */
bool sd_model_stuck(const sd_model *model);
void sd_model_learn_run(sd_model *model, bool ended);

/* The bin that holds `difference`, with the difference's own multiple; false if none does. */
bool sd_model_bin_of(const sd_model *model, int64_t difference, sd_bin *found);

/* The bin whose share holds `point`, with its lowest multiple; false and the nearest if none. */
bool sd_model_bin_at(const sd_model *model, int64_t point, sd_bin *found);

int sd_bit_length(int64_t x);

#endif
