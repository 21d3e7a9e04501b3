suites += {'monitor': files('cell_health.c')}
