"""Decision: likelihood ratios, and the state machine that confirms, locks, coasts and ends a run."""
