suites += {'control': files('../support/bench.c', 'host.c', 'readings.c', 'switching.c', 'trips.c')}
