suites += {'simulate': files('../replay/harness.c', 'harness.c', 'scenario.c', 'verb.c', 'warnings.c')}
