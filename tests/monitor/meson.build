suites += {'monitor': files('cell_health.c', 'home_fixture.c', 'limits.c', 'stages.c')}
