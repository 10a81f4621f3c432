"""Sound with signs: each source's paths are followed through delay and speed, however it moves."""
