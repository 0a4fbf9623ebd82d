#!/bin/bash
# Trains one model with several Slurm tasks. With staffjax on the PATH:
#
#   sbatch --nodes=2 --ntasks=8 --gpus-per-task=1 examples/slurm_train.sh \
#     --recipe=gan --data=icdar2013 --workdir=runs/gan
#
# Two minutes before the time limit, Slurm signals the tasks. They save at one step and exit with
# 143. Submit the same command to go on, with any number of tasks that divides the batch.
#
#SBATCH --job-name=staffjax-train
#SBATCH --ntasks=2
#SBATCH --cpus-per-task=8
#SBATCH --mem-per-cpu=2G
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --signal=TERM@120
#SBATCH --open-mode=append
#SBATCH --output=staffjax-train-%j.log
set -euo pipefail

# Some versions of srun do not inherit the job's cores, and a task with one starves its GPU.
exec srun --cpus-per-task="$SLURM_CPUS_PER_TASK" staffjax train --distributed "$@"
