suites += {'sim': files('bench.c', 'keys.c', 'world.c', 'x0.c', 'x0_vectors.c', 'x2.c', 'x2_vectors.c')}
