"""Many files as one signal.

`listing` finds them, and `survey` makes each a `Piece`: its layout and its times. A `FileSet` lays
the pieces on one `Timeline` and unites their channels, and `Joined` reads one variable of it.
"""
