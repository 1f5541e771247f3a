# Worker processes on this machine
kind: local
workers: null # null is one for each processor
