#ifndef SD_WAVENUMBER_H
#define SD_WAVENUMBER_H

#include <stddef.h>

/* The integrands of a buried point source's motion at the surface of flat layers, at one frequency.
 * Units are km, s and g/cm^3; z points down, and time goes as exp(i w t). */

#define SD_FK_TERMS 10
#define SD_FK_MOST_LAYERS 200

typedef struct {
    double top, vp, vs, density, qp, qs; /* speeds at 1 Hz; the first top is 0 */
} sd_medium;

/* The frequency is `omega` - i `damping`. `depths` ascend; one on a boundary is in the lower layer.
 * Fills terms[SD_FK_TERMS][2][depth_count][k_count], real parts before imaginary ones.
 * Returns -1 if there are no layers or too many. */
int sd_fk_terms(const sd_medium *layers, size_t layer_count, double omega, double damping,
                const double *k, size_t k_count, const double *depths, size_t depth_count,
                double *terms);

#endif
