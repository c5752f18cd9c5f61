"""All of RTE: Speed Metering (SOAP) and Speed Metering View (REST)."""
