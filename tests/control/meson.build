suites += {'control': files('../support/bench.c', 'host.c', 'inverter.c', 'readings.c', 'switching.c', 'threads.c', 'trips.c')}
