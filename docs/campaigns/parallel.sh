#!/bin/sh
# Runs the shards of a simulation with GNU parallel, one to a core, and merges them:
#   parallel.sh SHARDS STEM SCENARIO --snr 0:1:20 ...
# Run it again to resume.
set -eu
shards=${1:?the number of shards} stem=${2:?the stem of the results}
shift 2

seq "$shards" | parallel --quote --halt soon,fail=1 \
    stti sim "$@" --threads 1 --shard "{}/$shards" -o "$stem" >/dev/null
stti merge "$stem".shard-*-of-"$shards".json
