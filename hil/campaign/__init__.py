"""The fault campaign: a whole network under seeded faults, and an audit of what it kept."""
