"""Whole messages, in order and exactly once, over a line that damages, drops and adds bytes."""
