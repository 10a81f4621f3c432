"""The recent signal, and how any slot of it is measured."""
