"""RTE's Speed Metering, over SOAP."""
