#!/bin/bash
# Shares one archive among the tasks of a Slurm job array. With staffjax on the PATH:
#
#   sbatch examples/slurm_remove.sh archive/ out/ --write=symbols,staves
#
# Submit the whole array again to go on after a time limit or a failure. It may have another size
# then, as long as the first has ended. For GPUs, add --gres=gpu:1 before the script's name.
#
#SBATCH --job-name=staffjax
#SBATCH --array=0-15
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=8
#SBATCH --mem=16G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --signal=B:TERM@60
#SBATCH --output=staffjax-%A-%a.log
set -euo pipefail

usage="usage: sbatch slurm_remove.sh ARCHIVE OUT [flags of staffjax remove]"
# staffjax finds its shard in the array's variables. With exec, Slurm's signal reaches it.
exec staffjax remove "${1:?$usage}" --out="${2:?$usage}" "${@:3}"
