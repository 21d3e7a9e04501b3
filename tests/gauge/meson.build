suites += {'gauge': files('charge.c', 'memory.c', 'pack.c', 'properties.c', 'rig.c')}
