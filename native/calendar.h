#ifndef SD_CALENDAR_H
#define SD_CALENDAR_H

#include <stdint.h>

typedef struct {
    int year, month, day, day_of_year, hour, minute, second;
} sd_date;

/* The Gregorian calendar without leap seconds, for years from 1. Neither needs a 64-bit time_t. */
int64_t sd_days_since_1970(int year, int month, int day);
sd_date sd_date_of(int64_t seconds_since_1970);

#endif
