"""What `collector export` reads from `metering`, and the formats that it writes."""
