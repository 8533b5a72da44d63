"""`gpu-detect view`: a page that asks this process for events and samples."""
