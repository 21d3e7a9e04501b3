suites += {'config': files('board.c', 'docs.c', 'files.c', 'limits.c', 'loading.c', 'verbs.c')}
