suites += {'store': files('../replay/harness.c', '../support/bench.c', 'blackbox.c', 'files.c', 'history.c')}
