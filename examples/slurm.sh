#!/usr/bin/env bash
# Runs a program as the shards of a Slurm job array, and merges them when all have finished.
#
#   examples/slurm.sh SHARDS FOLDER PROGRAM [ARGUMENT...]
#   examples/slurm.sh 8 run target/release/examples/illness --chains 8 --draws 20000
#
# The result is in FOLDER/result.txt. After a time limit or a crash, give the same command again:
# each shard goes on from its checkpoint. Options for sbatch go in its variables, such as
# SBATCH_PARTITION and SBATCH_TIMELIMIT. If the nodes differ, export DDC_SIMD=avx2 first.
set -euo pipefail

case "${1:-}" in
--task)
    exec "${@:4}" --shard "$SLURM_ARRAY_TASK_ID/$2" --checkpoint "$3/shard-$SLURM_ARRAY_TASK_ID.ddc"
    ;;
--merge)
    exec "${@:3}" --checkpoint "$2/all.ddc" --merge "$2"/shard-*.ddc
    ;;
esac

if [[ $# -lt 3 || ! $1 =~ ^[1-9][0-9]*$ ]]; then
    echo "usage: $0 SHARDS FOLDER PROGRAM [ARGUMENT...]" >&2
    exit 2
fi
mkdir -p "$2"
array=$(sbatch --parsable --array="0-$(($1 - 1))" --output="$2/shard-%a.log" "$0" --task "$@")
# The merge also runs after a failure, to name the shards that are missing or unfinished.
sbatch --dependency="afterany:${array%%;*}" --output="$2/result.txt" "$0" --merge "${@:2}"
