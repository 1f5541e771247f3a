# A Dask scheduler that is already running
kind: remote
address: null # tcp://HOST:PORT or tls://HOST:PORT
