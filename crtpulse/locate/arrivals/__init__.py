"""Events and tables as rows of arrivals, and which of those are of one ping."""
