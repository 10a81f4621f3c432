"""The crtpulse command line. Its flags and output are public; its Python is not."""
