"""The adaptive detector, run as samples arrive. `advance` is where to start reading.

Each decision is taken at a position fixed by the data, on the samples before that position.
How the samples were cut into blocks therefore changes nothing.
"""
