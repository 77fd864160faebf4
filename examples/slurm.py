"""Runs nfgrid on workers that SLURM starts. It needs dask-jobqueue.

python slurm.py --jobs 4 --cores 32 --memory 120GB -- run h2co --out /scratch/h2co
"""

import argparse
import subprocess
import sys

from dask_jobqueue import SLURMCluster

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--jobs", type=int, default=1)
parser.add_argument("--cores", type=int, required=True, help="of each job")
parser.add_argument("--memory", required=True, help="of each job")
parser.add_argument("--walltime", default="02:00:00")
parser.add_argument("--interface", help="the network between the nodes, such as ib0")
parser.add_argument("words", nargs="+", help="what follows `nfgrid`")
given = parser.parse_args()

with SLURMCluster(
    cores=given.cores,
    processes=given.cores,
    memory=given.memory,
    walltime=given.walltime,
    interface=given.interface,
    job_script_prologue=["export PJRT_NPROC=1"],  # one JAX thread for each worker
) as cluster:
    cluster.scale(jobs=given.jobs)
    cluster.wait_for_workers(given.cores)  # the other jobs are used as they start
    ended = subprocess.run(["nfgrid", *given.words, "--scheduler", cluster.scheduler_address])
sys.exit(ended.returncode)
