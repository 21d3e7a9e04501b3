suites += {'simulate': files('../replay/replay_fixture.c', 'inverter.c', 'scenario.c', 'simulate_fixture.c', 'verb.c', 'warnings.c')}
