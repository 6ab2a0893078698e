"""From waveforms to earthquakes: trigger, pick, associate, locate. None of it does any I/O."""
