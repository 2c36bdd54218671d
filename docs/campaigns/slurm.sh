#!/bin/sh
# Submits the shards of a simulation as a Slurm job array, and a job that merges them:
#   slurm.sh SHARDS STEM SCENARIO --snr 0:1:20 ...
# The nodes must share the folder and have `stti` on their PATH. Run it again to resume.
#SBATCH --job-name=stti
#SBATCH --cpus-per-task=1
#SBATCH --requeue
set -eu

case ${STTI_JOB:-submit} in
submit)
    shards=${1:?the number of shards} stem=${2:?the stem of the results}
    # All shards must round alike, whichever CPUs they get.
    export STTI_SIMD="${STTI_SIMD:-avx2}"
    array=$(STTI_JOB=shard sbatch --parsable --array="1-$shards" --output="$stem.%a.log" "$0" "$@")
    STTI_JOB=merge sbatch --dependency="afterok:${array%%;*}" --kill-on-invalid-dep=yes \
        --output="$stem.log" "$0" "$@"
    ;;
shard)
    shards=$1 stem=$2
    shift 2
    exec stti sim "$@" --threads "$SLURM_CPUS_PER_TASK" --shard "$SLURM_ARRAY_TASK_ID/$shards" -o "$stem"
    ;;
merge)
    exec stti merge "$2".shard-*-of-"$1".json --threads "$SLURM_CPUS_PER_TASK"
    ;;
esac
