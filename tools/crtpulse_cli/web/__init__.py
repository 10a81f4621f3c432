"""The live page of ``watch --web``."""
