#!/bin/bash
# A scan as a SLURM batch job. This small job holds the scheduler and writes the result, and it
# submits the workers that the config describes.
#
#   sbatch pipelines/jobs/slurm_scan.sbatch INPUT OUT CONFIG [more flags]
#
# CONFIG is your copy of gpu_detect/presets/slurm.toml, or `slurm` for the preset as it is.
# Submit it from a shell in which gpu-detect is on the PATH. If the job is preempted or runs out
# of time, the same command resumes it.
#
#SBATCH --job-name=gpu-detect
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=12:00:00
#SBATCH --requeue
set -euo pipefail

if (($# < 3)); then
    echo "usage: sbatch slurm_scan.sbatch INPUT OUT CONFIG [more flags]" >&2
    exit 2
fi

# exec, so that SLURM's SIGTERM reaches the scan, which then cancels its workers.
exec gpu-detect scan "$1" --output "$2" --config "$3" "${@:4}"
