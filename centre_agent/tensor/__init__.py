"""From long-period waveforms to the source: Green's functions, moment tensors, subevents."""
