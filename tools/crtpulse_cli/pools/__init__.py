"""The places where jobs can run: this machine's cores, or a Dask cluster. Each is an ``Executor``."""
