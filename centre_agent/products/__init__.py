"""What is made from the stores on demand: pictures, bundles of waveforms and trial inversions."""
