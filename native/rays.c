#include "rays.h"

#include <math.h>

#define CLOSE_KM 1e-4
#define MOST_STEPS 60

/* A path's ends, with the layers that they lie in. */
typedef struct {
    double upper, lower;
    size_t first, last;
} ends;

static size_t layer_at(const sd_layers *m, double depth)
{
    size_t i = 0;
    while (i + 1 < m->count && m->top[i + 1] < depth)
        i++;
    return i;
}

static double crossed(const sd_layers *m, const ends *e, size_t i)
{
    return (i == e->last ? e->lower : m->top[i + 1]) - (i == e->first ? e->upper : m->top[i]);
}

static double vertical_slowness(double slowness, double p)
{
    return slowness > p ? sqrt(slowness * slowness - p * p) : 0;
}

/* Distance is concave in the tangent of the ray's angle in its fastest layer, so Newton's method
 * climbs to the root from zero and never overshoots. */
static sd_ray direct(const sd_layers *m, const ends *e, double least, double distance)
{
    double tangent = 0;
    for (int step = 0; step < MOST_STEPS && tangent < 1e7; step++) {
        double reach = 0, slope = 1e-12;
        for (size_t i = e->first; i <= e->last; i++) {
            double ratio = least / m->slowness[i];
            double square = 1 + (1 - ratio * ratio) * tangent * tangent;
            double share = crossed(m, e, i) * ratio / sqrt(square);
            reach += share * tangent;
            slope += share / square;
        }
        if (distance - reach < CLOSE_KM)
            break;
        tangent += (distance - reach) / slope;
    }
    double p = least * tangent / sqrt(1 + tangent * tangent), time = p * distance;
    for (size_t i = e->first; i <= e->last; i++)
        time += crossed(m, e, i) * vertical_slowness(m->slowness[i], p);
    return (sd_ray){time, p, 0};
}

/* Adds the leg from `depth`, in layer j, down to the top of layer k. */
static void descend(const sd_layers *m, size_t k, size_t j, double depth, double *time,
                    double *reach)
{
    const double *delay = m->delay + k * m->count, *offset = m->reach + k * m->count;
    double p = m->slowness[k], eta = vertical_slowness(m->slowness[j], p);
    *time += delay[k] - delay[j + 1] + (m->top[j + 1] - depth) * eta;
    *reach += offset[k] - offset[j + 1] + (m->top[j + 1] - depth) * p / eta;
}

static sd_ray trace(const sd_layers *m, double source, double receiver, double distance)
{
    ends e = {fmin(source, receiver), fmax(source, receiver), 0, 0};
    e.first = layer_at(m, e.upper), e.last = layer_at(m, e.lower);
    double least = m->slowness[e.first];
    for (size_t i = e.first; i <= e.last; i++)
        least = fmin(least, m->slowness[i]);

    sd_ray best = direct(m, &e, least, distance);
    int rises = source > receiver;
    double own = m->slowness[rises ? e.last : e.first];
    for (size_t k = e.last + 1; k < m->count; k++) {
        if (m->slowness[k] >= least)
            continue;
        least = m->slowness[k];
        double time = least * distance, reach = 0;
        descend(m, k, e.first, e.upper, &time, &reach);
        descend(m, k, e.last, e.lower, &time, &reach);
        if (reach <= distance && time < best.time)
            best = (sd_ray){time, least, 0}, rises = 0;
    }
    best.vertical = (rises ? 1 : -1) * vertical_slowness(own, best.horizontal);
    return best;
}

void sd_rays_trace(const sd_layers *waves, const unsigned char *wave, const double *source,
                   const double *receiver, const double *distance, size_t count, sd_ray *rays)
{
    for (size_t i = 0; i < count; i++)
        rays[i] = trace(&waves[wave[i] != 0], source[i], receiver[i], distance[i]);
}
