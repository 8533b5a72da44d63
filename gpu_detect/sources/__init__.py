"""Any file, store or object in memory as one labelled signal.

In memory, `signals.as_signal` gives the values and their `Labels`. For a scan, `open.open_source`
gives a `Source`:

1. `formats` opens a file, through `arrays` or `tables`, as the `Contents` of each variable.
2. `Selected` is the chosen channels and samples of one variable, in one file or in many `files`.
3. `Several` puts variables side by side.
"""
