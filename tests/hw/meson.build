suites += {'hw': files('claim.c')}

# The far side of the real-kernel suite's bus and lines.
executable('world', '../kernel/world.c', dependencies: daemon)
