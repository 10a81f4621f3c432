"""The front end that both methods share: samples in, channel energy out. Nothing here is public."""
