"""Any file, store or object in memory, as one labelled signal."""
