suites += {'config': files('board.c', 'docs.c', 'energy.c', 'files.c', 'limits.c', 'loading.c', 'reload.c', 'verbs.c')}
