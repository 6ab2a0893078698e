#include "trigger.h"

#include <math.h>
#include <string.h>

/* Seconds. */
#define SETTLE 1.0   /* for the filters, after a gap */
#define LEARN 5.0    /* for the first LTA */
#define CONFIRM 0.4  /* from an onset until it is told from a glitch */
#define FLAT 2.0     /* of one value, after which a channel is dead or on its rail */
#define STEADY 60.0  /* above the ratio without a dip: no earthquake, but the new noise */
#define USUAL 21600. /* over which more noise becomes usual */

#define NOISY 16.0 /* times the usual power */
/* The inverse of how many differences hold the roughness: a step has 1, a spike 1/2. */
#define SPIKY 0.35

enum { RESTING, RISING, ON };

typedef struct {
    sd_edge *next;
    int32_t channel;
} outlet;

/* To the nearest microsecond. */
static void emit(outlet *out, int64_t time, int32_t kind)
{
    *out->next++ = (sd_edge){(time + 500) / 1000 * 1000, out->channel, kind};
}

static void set_fit(sd_trigger_channel *c, int32_t is_fit, int64_t time, outlet *out)
{
    if (c->is_fit != is_fit) {
        c->is_fit = is_fit;
        emit(out, time, is_fit ? SD_EDGE_FIT : SD_EDGE_UNFIT);
    }
}

/* The averages outlast it, so that a channel is deaf only while its filters settle. */
static void interrupt(sd_trigger_channel *c, int64_t time, outlet *out)
{
    if (c->state == ON)
        emit(out, time, SD_EDGE_OFF);
    set_fit(c, 0, time, out);
    c->state = RESTING;
    c->age = 0;
}

/* The LTA is of the quiet between earthquakes, or a swarm would blind its nearest station: it
 * sees no more than twice itself, hardly moves while on, and falls faster than it rises. */
static void follow_noise(sd_trigger_channel *c, double power)
{
    double lta = c->long_term, seen = c->short_term, length = c->lta;
    if ((double)c->learnt < LEARN * c->rate) {
        c->learnt++;
        c->long_term += (power - lta) / (double)c->learnt;
        c->usual = c->short_term = c->long_term;
        return;
    }
    if (seen < lta / 2)
        length /= 5;
    else if ((double)c->above < STEADY * c->rate) {
        seen = fmin(seen, 2 * lta);
        length *= c->state == RESTING ? 1 : 10;
    }
    c->long_term = lta = fmax(lta + (seen - lta) / length, c->least);
    length = lta < c->usual ? 10 * c->lta : USUAL * c->rate;
    c->usual = fmax(c->usual + (fmin(lta, 2 * c->usual) - c->usual) / length, c->least);
}

static void decide(sd_trigger_channel *c, int64_t time, outlet *out)
{
    int is_above = c->short_term > c->on * c->long_term;
    int is_steady = c->state == ON && (double)c->above >= STEADY * c->rate;
    c->above = is_above || is_steady ? c->above + 1 : 0;
    if (c->state == RESTING) {
        set_fit(c, c->long_term < (c->is_fit ? NOISY : NOISY / 2) * c->usual, time, out);
        if (is_above) {
            c->state = RISING;
            c->onset = time;
            c->timer = 0;
        }
    } else if (c->state == ON) {
        c->timer = c->short_term < c->off * c->long_term ? c->timer + 1 : 0;
        if ((double)c->timer > c->hold) {
            c->state = RESTING;
            emit(out, time, SD_EDGE_OFF);
        }
    } else if ((double)++c->timer >= fmax(CONFIRM * c->rate, 2 * SD_TRIGGER_SPACING)) {
        if (c->rough[1] > SPIKY * c->rough[0] * c->rough[0]) {
            c->state = RESTING;
            c->age = 0; /* or the filters would ring on */
        } else {
            c->state = ON;
            c->timer = 0;
            emit(out, c->onset, SD_EDGE_ON);
        }
    }
}

static void take(sd_trigger_channel *c, double x, int64_t time, outlet *out)
{
    double step = x - c->last, keep = 1 - 1 / fmax(c->sta, 2 * SD_TRIGGER_SPACING);
    c->last = x;
    c->flat = step == 0 ? c->flat + 1 : 0;
    if (!isfinite(x) || (double)c->flat > FLAT * c->rate) {
        interrupt(c, time, out);
        return;
    }
    if (c->age++ == 0) {
        c->offset = x;
        c->short_term = c->long_term;
        c->rough[0] = c->rough[1] = step = 0;
        memset(c->memory, 0, sizeof c->memory);
    }
    double y = sd_band_pass(c->filters, c->memory, x - c->offset);
    c->rough[0] = c->rough[0] * keep + step * step;
    c->rough[1] = c->rough[1] * keep * keep + step * step * step * step;
    if ((double)c->age < fmax(SETTLE * c->rate, SD_TRIGGER_SPACING))
        return;
    c->short_term += (y * y - c->short_term) / c->sta;
    follow_noise(c, y * y);
    if ((double)c->learnt >= LEARN * c->rate)
        decide(c, time, out);
}

static uint8_t feed(sd_trigger_channel *c, const sd_piece *piece, const double *samples,
                    int64_t overdue, outlet *out)
{
    double period = 1e9 / c->rate, ahead = ((double)piece->start - (double)c->next) / period;
    int32_t first = 0;
    if (!c->has_begun || ahead > 0.5) {
        if (piece->start > overdue)
            return SD_PIECE_HELD;
        interrupt(c, c->next, out);
    } else if (0.5 - ahead >= piece->count) {
        return SD_PIECE_LATE;
    } else {
        first = (int32_t)(0.5 - ahead);
    }
    for (int32_t i = first; i < piece->count; i++)
        take(c, samples[piece->offset + i], piece->start + (int64_t)(i * period), out);
    c->next = piece->start + llround(piece->count * period);
    c->has_begun = 1;
    return SD_PIECE_TAKEN;
}

size_t sd_trigger_feed(sd_trigger_channel *channels, const sd_piece *pieces, size_t count,
                       const double *samples, int64_t overdue, uint8_t *fates, sd_edge *edges)
{
    outlet out = {edges, 0};
    for (size_t i = 0; i < count; i++) {
        out.channel = pieces[i].channel;
        fates[i] = feed(&channels[out.channel], &pieces[i], samples, overdue, &out);
    }
    return (size_t)(out.next - edges);
}

size_t sd_trigger_expire(sd_trigger_channel *channels, size_t count, int64_t time, sd_edge *edges)
{
    outlet out = {edges, 0};
    for (; (size_t)out.channel < count; out.channel++)
        if (channels[out.channel].next < time)
            interrupt(&channels[out.channel], channels[out.channel].next, &out);
    return (size_t)(out.next - edges);
}

void sd_trigger_progress(const sd_trigger_channel *channels, size_t count, int64_t *next)
{
    for (size_t i = 0; i < count; i++)
        next[i] = channels[i].has_begun ? channels[i].next : INT64_MIN;
}
