"""Text, XML, JSON and numbers from outside, within the stated limits. No I/O."""
