"""Pack old values, and drop what is past its retention."""
