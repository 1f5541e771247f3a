# Workers as batch jobs, through dask-jobqueue
kind: jobqueue
# A key that is null is read from Dask's jobqueue.yaml, if your site has one.
system: slurm # or pbs, lsf, sge, moab, oar
workers: 4
workers_per_job: 1 # each takes one processor
queue: null
account: null
walltime: null # of a job, in quotes; else "01:00:00". One that ends is replaced
memory: null # of a job; else 2GB
interface: null # the network that nodes share, such as ib0
tls: true
shared_folder: null # for TLS keys and job logs; else ~/.cache/evalframe. Nodes must see it
setup: [] # shell lines that run before the worker, such as "module load python"
options: {} # further arguments of the dask-jobqueue cluster
