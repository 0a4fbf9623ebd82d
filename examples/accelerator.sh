#!/bin/bash
# Measures staffjax on this machine's GPUs or TPUs, and writes the figures to one JSON file:
#
#   examples/accelerator.sh [OUT.json] [flags of staffjax benchmark]
#
# It checks the devices' labels against the CPU's, times pages in memory and from files, and times
# the training of default, sae and gan. The status is 1 if the devices disagree with the CPU.
# Later flags win, so --method=MODEL --recipe=NAME measures another model.
set -euo pipefail

exec staffjax benchmark --suite=check,methods,training --method=default \
  --recipe=default,sae,gan --rounds=2 --seconds=3 --json="${1:-accelerator.json}" "${@:2}"
