# Workers as batch jobs, through dask-jobqueue
kind: jobqueue
system: slurm # or pbs, lsf, sge, moab, oar
workers: 4
workers_per_job: 1 # each takes one processor
queue: null
account: null
walltime: "01:00:00" # of a job; one that ends is replaced
memory: 2GB # of a job
interface: null # the network that nodes share, such as ib0
tls: true
shared_folder: ~/.cache/evalframe # for TLS keys and job logs; nodes must see it
setup: [] # shell lines that run before the worker, such as "module load python"
options: {} # further arguments of the dask-jobqueue cluster
