"""The integrands of frequency-wavenumber integration."""

import numpy as np

from native._kernels import ffi, lib
from native.rays import Floats

MOST_LAYERS: int = lib.SD_FK_MOST_LAYERS
ORDERS = (slice(0, 3), slice(3, 7), slice(7, 9), slice(9, 10))  # the terms of J0 to J3


def terms(layers: Floats, omega: float, damping: float, k: Floats, depths: Floats) -> Floats:
    """`layers` has rows of top, vp, vs, density, Qp and Qs. See wavenumber.h."""
    if layers.shape[1:] != (6,) or (np.diff(depths) < 0).any():
        raise ValueError("a layer has six numbers, and depths ascend")
    found = np.empty((lib.SD_FK_TERMS, 2, len(depths), len(k)))
    media, *given = (np.ascontiguousarray(each, np.float64) for each in (layers, k, depths))
    ks, zs, out = (ffi.from_buffer("double[]", each) for each in (*given, found))
    model = ffi.from_buffer("sd_medium[]", media), len(media)
    if lib.sd_fk_terms(*model, omega, damping, ks, len(k), zs, len(depths), out):
        raise ValueError(f"a model has from 1 to {MOST_LAYERS} layers")
    return found
