"""Where tests put what they throw away."""

import os
from pathlib import Path


def in_memory():
    """A folder in memory, if one will do: some disks take long to delete a synced cluster."""
    if not Path("/dev/shm").is_dir():
        return None
    disk = os.statvfs("/dev/shm")
    usable = disk.f_bavail * disk.f_frsize > 2**31 and not disk.f_flag & os.ST_NOEXEC
    return "/dev/shm" if usable else None
