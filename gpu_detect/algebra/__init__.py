"""Signal models and the filters that annihilate them. Sees no data."""
