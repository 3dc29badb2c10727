#!/usr/bin/env bash
#SBATCH --job-name=bayes
#SBATCH --array=1-4
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=04:00:00
#SBATCH --requeue
# usage: sbatch sample.sh MODEL FOLDER [OPTION...]
# Each task of the array runs one of the four chains into one folder on a shared file system. The last to finish writes the report.
# Submitting it again continues the run. So does submitting some of its tasks (sbatch --array=2,4 ...), or a requeue.
exec bayes sample "$1" --out "$2" --resume --threads "${SLURM_CPUS_PER_TASK:-1}" "${@:3}"
