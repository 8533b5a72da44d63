"""`plot`: a signal or a result on matplotlib axes."""
