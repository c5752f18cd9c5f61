"""The scheduler and the cycle: this is where sources, planning and the store meet."""
