"""Ask Enedis for each meter's last 24 hours."""
