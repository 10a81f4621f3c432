"""A source's schedule as a file, for transmitters that crtpulse does not drive itself."""
