"""An Enedis source at work: its login, its requests and its inbox."""
