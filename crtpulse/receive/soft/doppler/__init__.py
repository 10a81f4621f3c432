"""Moving echoes, found by adding pulses in phase: a passive radar whose reference is each direct pulse."""
