"""What happens to an event: reports, picks, reviews and undoing, and what follows from each."""
