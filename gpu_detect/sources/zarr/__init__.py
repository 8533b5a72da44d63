"""Zarr v2 and v3, decoded in the calling thread and straight into the result.

zarr-python cannot say which chunks were never written, and passes every chunk through one event
loop. So `group` and `array` find the chunks, `stores`, `zipped`, `remote` and `s3` fetch them,
and `codecs` decodes them. zarr-python is imported only for the codecs that it does not know.
"""
