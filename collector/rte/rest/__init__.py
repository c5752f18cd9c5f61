"""RTE's Speed Metering View, over REST."""
