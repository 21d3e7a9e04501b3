suites += {'afe_x0': files('../support/bench.c', 'cells.c', 'driver.c', 'vectors.c')}
