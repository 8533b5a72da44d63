"""The `numpy` back end: the plain statement of what every kernel computes."""
