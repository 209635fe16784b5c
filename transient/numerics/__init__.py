"""Power series, roots, elimination, compiled kernels and checks of arguments. Nothing here knows of queues."""
