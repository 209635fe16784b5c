"""Brill and Hlynka, "Server workload in an M/M/1 queue with bulk arrivals and special delays"."""
