daemon_sources += files(
  'blackbox.c',
  'database.c',
  'explain.c',
  'inbox.c',
  'journal.c',
  'logbook.c',
  'recorder.c',
  'saved.c',
  'schema.c',
  'store.c',
  'tape.c',
  'thread.c',
  'timestamp.c',
)
daemon_dependencies += [dependency('libsystemd'), dependency('sqlite3')]
