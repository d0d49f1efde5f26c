#!/usr/bin/env bash
# Runs a program as the shards of a Slurm job array, and merges them when all have finished.
#
#   examples/slurm.sh [--OPTION=VALUE...] SHARDS FOLDER PROGRAM [ARGUMENT...]
#   examples/slurm.sh --cpus-per-task=4 2 run target/release/examples/illness --chains 8 --draws 20000
#
# The options go to sbatch, for the shards and for the merge. The result is in FOLDER/result.txt.
# After a time limit or a crash, or with more draws, give the command again: each shard goes on from its checkpoint.
set -euo pipefail

case "${1:-}" in
--task | --merge)
    # Not every cluster hides a node's other CPUs.
    export RAYON_NUM_THREADS="${SLURM_CPUS_PER_TASK:-${SLURM_CPUS_ON_NODE:-1}}"
    if [[ $1 == --task ]]; then
        exec "${@:4}" --shard "$SLURM_ARRAY_TASK_ID/$2" --checkpoint "$3/shard-$SLURM_ARRAY_TASK_ID.ddc"
    fi
    exec "${@:3}" --checkpoint "$2/all.ddc" --merge "$2"/shard-*.ddc
    ;;
esac

submit=(sbatch)
while [[ ${1:-} == -* && $1 != --help && $1 != -h ]]; do
    submit+=("$1")
    shift
done
if [[ $# -lt 3 || ! $1 =~ ^[1-9][0-9]*$ ]]; then
    echo "usage: $0 [--OPTION=VALUE...] SHARDS FOLDER PROGRAM [ARGUMENT...]" >&2
    echo "The options go to sbatch, such as --cpus-per-task=4, --mem=8G or --time=12:00:00." >&2
    exit 2
fi
mkdir -p "$2"
array=$("${submit[@]}" --parsable --array="0-$(($1 - 1))" --output="$2/shard-%a.log" "$0" --task "$@")
# The merge also runs after a failure, to name the shards that are missing or unfinished.
"${submit[@]}" --dependency="afterany:${array%%;*}" --output="$2/result.txt" "$0" --merge "${@:2}"
