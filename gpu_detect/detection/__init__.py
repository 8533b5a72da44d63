"""Tiles, seams and the event table: `detect`, `residual` and `Stream`."""
