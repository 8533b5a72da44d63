"""Every kind of input, behind one interface (see `source`)."""
