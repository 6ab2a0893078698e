/* By reciprocity, the surface's motion from a moment tensor is the strain at the source from a force
 * on the surface. So one solution serves all depths.
 *
 * A plane wave has the horizontal motion iU, the vertical W, and the tractions iS and N. The
 * impedance, traction over motion, is carried up from the half-space, and the motion back down.
 * Waves are counted from the boundary that they leave, so that no exponential ever grows. */

#include "wavenumber.h"

#include <complex.h>
#include <math.h>

#ifndef CMPLX /* glibc offers it only to GCC */
#define CMPLX(x, y) __builtin_complex((double)(x), (double)(y))
#endif

#define PI 3.14159265358979323846
#define LOST 36.0 /* e-foldings, after which a wave is below the rounding */

typedef double complex number;

typedef struct {
    number a, b, c, d; /* by rows */
} matrix;

/* The columns of a matrix of waves are P and SV. */
typedef struct {
    number mu, over_mu, inertia, ka2, kb2; /* these depend on the frequency alone */
    number na, nb, gamma, ea, eb;
    matrix reflection, unmix, down;
    number sh_reflection, sh_unmix, sh_down;
} layer;

/* C's own operations spend most of their time on infinities, which cannot arise here. */
static inline number mul(number x, number y)
{
    return CMPLX(creal(x) * creal(y) - cimag(x) * cimag(y),
                 creal(x) * cimag(y) + cimag(x) * creal(y));
}

static inline number over(number x)
{
    return conj(x) * (1 / (creal(x) * creal(x) + cimag(x) * cimag(x)));
}

static inline number root(number x)
{
    double size = sqrt(creal(x) * creal(x) + cimag(x) * cimag(x));
    double large = sqrt((size + fabs(creal(x))) / 2), small = cimag(x) / (2 * large);
    return creal(x) >= 0 ? CMPLX(large, small) : CMPLX(fabs(small), copysign(large, small));
}

static inline number decay(number nu, double distance)
{
    if (creal(nu) * distance > LOST)
        return 0;
    double size = exp(-creal(nu) * distance), phase = cimag(nu) * distance;
    return CMPLX(size * cos(phase), -size * sin(phase));
}

static inline matrix product(matrix x, matrix y)
{
    return (matrix){mul(x.a, y.a) + mul(x.b, y.c), mul(x.a, y.b) + mul(x.b, y.d),
                    mul(x.c, y.a) + mul(x.d, y.c), mul(x.c, y.b) + mul(x.d, y.d)};
}

static inline matrix sum(matrix x, double sign, matrix y)
{
    return (matrix){x.a + sign * y.a, x.b + sign * y.b, x.c + sign * y.c, x.d + sign * y.d};
}

static inline matrix inverse(matrix x)
{
    number scale = over(mul(x.a, x.d) - mul(x.b, x.c));
    return (matrix){mul(x.d, scale), -mul(x.b, scale), -mul(x.c, scale), mul(x.a, scale)};
}

static inline matrix rows_times(number p, number s, matrix x)
{
    return (matrix){mul(p, x.a), mul(p, x.b), mul(s, x.c), mul(s, x.d)};
}

/* Of waves that go down (1) or up (-1). */
static inline matrix motion(const layer *l, double k, double way)
{
    return (matrix){k, -way * l->nb, -way * l->na, k};
}

static inline matrix traction(const layer *l, double k, double way)
{
    number shear = -2 * way * k * l->mu;
    return (matrix){mul(shear, l->na), l->gamma, l->gamma, mul(shear, l->nb)};
}

/* Constant Q, with the dispersion that causality asks for. */
static number speed(double at_one_hertz, double q, number omega)
{
    return at_one_hertz * (1 + clog(I * omega / (2 * PI)) / (PI * q));
}

static void prepare(layer *l, const sd_medium *m, number omega)
{
    number vp = speed(m->vp, m->qp, omega), vs = speed(m->vs, m->qs, omega);
    l->mu = m->density * vs * vs;
    l->over_mu = 1 / l->mu;
    l->inertia = m->density * omega * omega;
    l->ka2 = omega * omega / (vp * vp);
    l->kb2 = omega * omega / (vs * vs);
}

/* Finds each layer's downgoing waves, for a unit S and for a unit N on the surface. */
static void solve(layer *layers, const sd_medium *media, size_t count, double k)
{
    matrix z = {0, 0, 0, 0};
    number sh_z = 0;
    for (size_t i = count; i-- > 0;) {
        layer *l = &layers[i];
        l->na = root(k * k - l->ka2), l->nb = root(k * k - l->kb2);
        l->gamma = 2 * k * k * l->mu - l->inertia;
        number stiffness = mul(l->mu, l->nb);
        l->reflection = (matrix){0, 0, 0, 0};
        l->sh_reflection = l->ea = l->eb = 0;
        if (i + 1 < count) {
            double thickness = media[i + 1].top - media[i].top;
            l->ea = decay(l->na, thickness), l->eb = decay(l->nb, thickness);
            matrix up = sum(traction(l, k, -1), -1, product(z, motion(l, k, -1)));
            matrix down = sum(product(z, motion(l, k, 1)), -1, traction(l, k, 1));
            matrix r = product(inverse(up), down);
            /* From the waves that leave its top to those that leave its floor. */
            l->reflection =
                (matrix){mul(r.a, l->ea), mul(r.b, l->eb), mul(r.c, l->ea), mul(r.d, l->eb)};
            l->sh_reflection = mul(mul(stiffness + sh_z, over(stiffness - sh_z)), l->eb);
        }
        matrix back = rows_times(l->ea, l->eb, l->reflection);
        number sh_back = mul(l->eb, l->sh_reflection);
        l->unmix = inverse(sum(motion(l, k, 1), 1, product(motion(l, k, -1), back)));
        l->sh_unmix = over(1 + sh_back);
        z = product(sum(traction(l, k, 1), 1, product(traction(l, k, -1), back)), l->unmix);
        sh_z = mul(mul(stiffness, sh_back - 1), l->sh_unmix);
    }
    matrix moved = inverse(z);
    number sh_moved = over(sh_z);
    for (layer *l = layers; l < layers + count; l++) {
        l->down = product(l->unmix, moved);
        l->sh_down = mul(l->sh_unmix, sh_moved);
        moved = sum(product(motion(l, k, 1), rows_times(l->ea, l->eb, l->down)), 1,
                    product(motion(l, k, -1), product(l->reflection, l->down)));
        sh_moved = mul(l->eb + l->sh_reflection, l->sh_down);
    }
}

/* The strains, as they go with J0 (three), J1 (four), J2 (two) and J3. */
static void strains(const layer *l, double k, double above, double below, number *terms)
{
    number sinking = decay(l->nb, above), rising = decay(l->nb, below);
    matrix down = rows_times(decay(l->na, above), sinking, l->down);
    matrix up = rows_times(decay(l->na, below), rising, product(l->reflection, l->down));
    matrix both = sum(down, 1, up), net = sum(up, -1, down);
    number sh_down = mul(sinking, l->sh_down);
    number sh_up = mul(rising, mul(l->sh_reflection, l->sh_down));
    number p = k * (sh_down + sh_up), q = mul(l->nb, sh_up - sh_down);

    number na2 = k * k - l->ka2, twice = 2 * k * l->na, bend = mul(l->gamma, l->over_mu);
    number sv1 = k * mul(l->nb, net.c), sv2 = k * mul(l->nb, net.d);
    number along1 = -k * k * both.a - sv1, along2 = -k * k * both.b - sv2;
    number vertical1 = mul(na2, both.a) + sv1, vertical2 = mul(na2, both.b) + sv2;
    number shear1 = mul(twice, net.a) + mul(bend, both.c);
    number shear2 = mul(twice, net.b) + mul(bend, both.d);
    terms[0] = along2, terms[1] = vertical2, terms[2] = shear1 + q;
    terms[3] = along1, terms[4] = vertical1, terms[5] = shear2, terms[6] = along1 - p;
    terms[7] = along2, terms[8] = shear1 - q;
    terms[9] = along1 + p;
}

int sd_fk_terms(const sd_medium *media, size_t layer_count, double omega, double damping,
                const double *k, size_t k_count, const double *depths, size_t depth_count,
                double *terms)
{
    layer layers[SD_FK_MOST_LAYERS];
    if (layer_count < 1 || layer_count > SD_FK_MOST_LAYERS)
        return -1;
    for (size_t i = 0; i < layer_count; i++)
        prepare(&layers[i], &media[i], CMPLX(omega, -damping));

    size_t plane = depth_count * k_count;
    for (size_t n = 0; n < k_count; n++) {
        solve(layers, media, layer_count, k[n]);
        for (size_t d = 0, i = 0; d < depth_count; d++) {
            while (i + 1 < layer_count && media[i + 1].top <= depths[d])
                i++;
            double below = i + 1 < layer_count ? media[i + 1].top - depths[d] : 0;
            number found[SD_FK_TERMS];
            strains(&layers[i], k[n], depths[d] - media[i].top, below, found);
            for (size_t t = 0; t < SD_FK_TERMS; t++) {
                terms[2 * t * plane + d * k_count + n] = creal(found[t]);
                terms[(2 * t + 1) * plane + d * k_count + n] = cimag(found[t]);
            }
        }
    }
    return 0;
}
