"""What the centre keeps: the archive of samples, and the database for everything else."""
