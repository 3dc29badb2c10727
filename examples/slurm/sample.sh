#!/usr/bin/env bash
#SBATCH --job-name=bayes
#SBATCH --array=1-4
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=04:00:00
#SBATCH --requeue
# usage: sbatch sample.sh MODEL FOLDER
# Each task of the array runs its share of the chains into one folder on a shared file system.
# Submitting it again continues the run, and so does a task that Slurm requeues.
exec bayes sample "$1" --out "$2" --resume --chains 4 --threads "${SLURM_CPUS_PER_TASK:-1}"
