"""What is made from the stores on demand: pictures, and bundles of waveforms."""
