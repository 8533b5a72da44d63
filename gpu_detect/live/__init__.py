"""Events from samples as they arrive.

A feed (`rows` from standard input, or a `growing` Zarr array) gives blocks to the `watcher`, which
pushes them into a `Stream`, labels its events and keeps the `state`.
"""
