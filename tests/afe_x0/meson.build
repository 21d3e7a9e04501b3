suites += {'afe_x0': files('cells.c', 'driver.c', 'vectors.c')}
