"""Passes over all samples: one contract (see `contract`), three back ends."""
