"""Locating from whole files, with all the data, past and future."""
