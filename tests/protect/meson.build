suites += {'protect': files('parts.c', 'properties.c', 'rules.c')}
