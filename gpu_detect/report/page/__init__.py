"""`gpu-detect report`: one HTML page that needs nothing else."""
