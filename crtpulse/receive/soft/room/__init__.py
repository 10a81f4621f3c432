"""Sources that keep their phase in a reverberant channel, found and timed by their impulse responses."""
