suites += {'campaign': files('../support/bench.c', 'finds.c', 'judge.c', 'seeds.c', 'transfers.c')}
