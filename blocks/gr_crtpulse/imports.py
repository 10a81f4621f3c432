"""The one place that imports GNU Radio, so that a failure says how to mend it."""

import importlib
import sys
from typing import Any

import numpy as np

from crtpulse.errors import InputError

_NEW_ENVIRONMENT = (
    "/usr/bin/python3 -m venv --system-site-packages .venv, then install crtpulse into it "
    "together with the system's NumPy version (in a checkout, 'make setup' does all this)"
)


class GnuRadioError(InputError, ImportError):
    """GNU Radio cannot be imported by this Python."""


def load(name: str) -> Any:
    """Import and return ``gnuradio.<name>``."""
    try:
        return importlib.import_module(f"gnuradio.{name}")
    except ImportError as error:
        raise GnuRadioError(_cure(name, error)) from error


def _cure(name: str, error: ImportError) -> str:
    if isinstance(error, ModuleNotFoundError) and error.name == "gnuradio":
        return (
            f"GNU Radio is not installed for {sys.executable}. Install it (sudo apt install gnuradio) and "
            f"use an environment that can see it: {_NEW_ENVIRONMENT}"
        )
    if isinstance(error, ModuleNotFoundError):
        return f"gnuradio.{name} needs {error.name}, which is missing; install the full GNU Radio package"
    return (
        f"GNU Radio does not load beside NumPy {np.__version__} ({error}); it was probably built for "
        "another NumPy. Run 'pip uninstall numpy' to uncover the system's, or start again: "
        f"{_NEW_ENVIRONMENT}"
    )


gr: Any = load("gr")
pmt: Any = importlib.import_module("pmt")
