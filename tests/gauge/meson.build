suites += {'gauge': files('charge.c', 'gauge_fixture.c', 'pack.c', 'properties.c', 'saved_state.c')}
