suites += {'afe': files('bench.c', 'board.c', 'plan.c', 'x2_faults.c', 'x2_readings.c', 'x2_switches.c', 'x2_vectors.c')}
