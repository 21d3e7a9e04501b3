suites += {
  'replay': files('cases.c', 'decimal.c', 'describe.c', 'forms.c', 'harness.c', 'text.c', 'verb.c'),
}
