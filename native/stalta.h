#ifndef SD_STALTA_H
#define SD_STALTA_H

#include <stddef.h>
#include <stdint.h>

/* A streaming earthquake trigger: band-pass, then the ratio of short-term to long-term power. */

typedef struct {
    double b0, b1, b2, a1, a2;
} sd_biquad;

/* One sample through both sections. */
double sd_band_pass(const sd_biquad filters[2], double memory[2][2], double x);

typedef struct {
    sd_biquad filters[2];
    double sta, lta; /* in samples */
    double on, off;  /* ratios */
    int64_t longest; /* samples that a trigger may last */
} sd_stalta_settings;

/* All zero at the start, and after a gap. */
typedef struct {
    double offset, memory[2][2];
    double sta, lta;
    int64_t age;       /* samples seen */
    int64_t triggered; /* samples since the onset, itself included; 0 while at rest */
} sd_stalta_state;

/* Runs until the trigger turns on or off. Returns the samples consumed, with that one last. */
size_t sd_stalta_run(const sd_stalta_settings *settings, sd_stalta_state *state,
                     const int32_t *samples, size_t count);

#endif
