suites += {'store': files('../replay/harness.c', 'blackbox.c', 'files.c', 'history.c')}
