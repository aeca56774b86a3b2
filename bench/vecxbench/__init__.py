"""Benchmarks of vecx against pgvector; bench/run is the entry point."""
