#ifndef SD_RAYS_H
#define SD_RAYS_H

#include <stddef.h>

/* First arrivals in flat layers. The top layer goes on upwards and the last downwards. */

typedef struct {
    size_t count;
    const double *top, *slowness; /* km and s/km */
    /* [k * count + j]: the delay time and the distance that a ray refracted along layer k gathers
     * between the top of the first layer and that of layer j. */
    const double *delay, *reach;
} sd_layers;

typedef struct {
    double time;
    double horizontal, vertical; /* its derivatives by distance and by the source's depth */
} sd_ray;

/* `waves` has P's layers and then S's; `wave` chooses between them for each ray. */
void sd_rays_trace(const sd_layers *waves, const unsigned char *wave, const double *source,
                   const double *receiver, const double *distance, size_t count, sd_ray *rays);

#endif
