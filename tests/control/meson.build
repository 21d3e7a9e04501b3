suites += {'control': files('../support/bench.c', 'readings.c', 'switching.c', 'trips.c')}
