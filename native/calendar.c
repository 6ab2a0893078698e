#include "calendar.h"

static const int DAYS_BEFORE[] = {0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365};
enum { LEAP_DAYS_TO_1970 = 477 };

/* `month` may be 13, for the next year's first. */
int64_t sd_days_since_1970(int year, int month, int day)
{
    const int64_t leap_years_to = month > 2 ? year : year - 1;
    const int64_t leap_days =
        leap_years_to / 4 - leap_years_to / 100 + leap_years_to / 400 - LEAP_DAYS_TO_1970;
    return 365 * (int64_t)(year - 1970) + leap_days + DAYS_BEFORE[month - 1] + day - 1;
}

sd_date sd_date_of(int64_t seconds)
{
    const int64_t days = seconds / 86400 - (seconds % 86400 < 0);
    const int of_day = (int)(seconds - 86400 * days);
    sd_date date = {.year = 1972 + (int)(days / 365), .month = 12};

    while (sd_days_since_1970(date.year, 1, 1) > days)
        date.year--;
    while (sd_days_since_1970(date.year, date.month, 1) > days)
        date.month--;
    date.day = 1 + (int)(days - sd_days_since_1970(date.year, date.month, 1));
    date.day_of_year = 1 + (int)(days - sd_days_since_1970(date.year, 1, 1));
    date.hour = of_day / 3600;
    date.minute = of_day / 60 % 60;
    date.second = of_day % 60;
    return date;
}
