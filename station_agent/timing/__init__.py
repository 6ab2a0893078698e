"""Gives samples their times: from a digitizer's stamps, or else from the host's clock."""
