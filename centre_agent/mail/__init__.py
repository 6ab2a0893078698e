"""What the centre sends: alerts, lists, alarms and waveforms, through a durable outbox."""
