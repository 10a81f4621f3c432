"""The topics of ``crtpulse analyse``: a module each, with ``configure(parser)`` and ``run(args)``."""
