# No workers: everything in this process, for a debugger or a profiler
kind: serial
