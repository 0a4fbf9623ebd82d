"""Runs an archive on Dask workers that Slurm starts, and gives the nodes back at the end.

python examples/dask_slurm.py /data/archive /data/out [JOBS]

It needs `dask-jobqueue`. Put your site's queue, account and network interface in
~/.config/dask/jobqueue.yaml.
"""

import sys

from dask_jobqueue import SLURMCluster

import staffjax


def main(archive: str, out: str, jobs: str = "16") -> int:
  # One process a job, and so one engine for its cores.
  with SLURMCluster(cores=8, processes=1, memory="8GB", walltime="02:00:00") as cluster:
    cluster.scale(jobs=int(jobs))
    tally = staffjax.load().run(archive, out, scheduler=cluster, progress=True)
  print(f"{tally.done} pages done, {tally.skipped} skipped, {len(tally.errors)} failed.")
  return 1 if tally.errors else 0


if __name__ == "__main__":
  sys.exit(main(*sys.argv[1:]))
