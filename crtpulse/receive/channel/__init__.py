"""The front end that both methods share: samples in, channel energy out. Nothing here is public."""

from crtpulse.receive.channel.energy import ChannelEnergy as ChannelEnergy
