"""Write values, so that the best and latest version of each is the current one."""
