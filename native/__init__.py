"""C kernels behind thin typed wrappers."""
