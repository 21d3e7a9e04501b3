suites += {'protect': files('edges.c', 'parts.c', 'properties.c', 'rules.c')}
