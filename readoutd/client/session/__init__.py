"""`readoutd.connect`: calibrate and label arrays of any shape through a daemon, given only its control address."""
