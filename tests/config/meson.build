suites += {'config': files('board.c', 'chemistry.c', 'docs.c', 'energy.c', 'files.c', 'limits.c', 'loading.c', 'reload.c', 'verbs.c', 'warnings.c')}
